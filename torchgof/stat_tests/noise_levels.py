"""The statistics of a denoiser at one noise level.

With z = x + σε, the right score is s(z) = −E[ε | z] / σ. Stein's identity checks that without ε.
But ε is known here, and the errors e = σs(z) + ε vary far less than s wherever z tells much of x.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import torch
from torch import Tensor

from torchgof.discrepancies.gram import Gram, affordable_partners
from torchgof.engine.schemes import Scheme
from torchgof.findings.wording import number
from torchgof.io.arrays import flatten_events
from torchgof.kernels import IMQ, Kernel, Linear
from torchgof.kernels.bandwidth import median_multiples, subsample
from torchgof.kernels.base import evaluate
from torchgof.kernels.layers import Layer
from torchgof.kernels.pairs import Pairs
from torchgof.protocol.adapters import from_score
from torchgof.stat_tests.pvalues import Draws
from torchgof.stat_tests.seeded_run import SeededRun
from torchgof.stein import Langevin

__all__ = ["NoiseLevel"]

_POWERS = (-2, 0)
_JITTER, _LEAST_JITTER = 0.1, 1e-4


@dataclass(frozen=True, eq=False)
class NoiseLevel:
    """What the network did at the level `sigma`."""

    sigma: float
    draws: Draws
    ksd2: float
    """The KSD² with the kernel at the median distance."""
    losses: Tensor
    """Each row's mean squared error in its noise."""
    sign: str
    """How the network errs, in words."""

    @classmethod
    def of(
        cls, x: Tensor, sigma: float, noisy: tuple[Tensor, Tensor], scheme: Scheme, run: SeededRun
    ) -> Self:
        """From the data `x`, and the `noisy` rows with their scores."""
        (z, scores), x = noisy, flatten_events(x)

        def draws(kernels: Sequence[Kernel], layers: Sequence[Layer], *parts: Tensor) -> Draws:
            rows = torch.cat(parts, 1)
            sums = Gram(rows, layers, run.plan, bins=scheme.bins).bin_sums(
                affordable_partners(rows)
            )
            return Draws(kernels, *scheme.statistics(sums), scheme.bootstrap, (len(x),))

        probe = run.plan.place(subsample(z, run.seed.child("bandwidth"), 256))
        kernels = list(IMQ().bandwidth_candidates(probe, median_multiples(*_POWERS)))
        stein = draws(kernels, Langevin(from_score(torch.neg)).layers(kernels, z), z, scores)

        errors, centred = sigma * scores + (z - x) / sigma, z - z.mean(0)
        # Between far modes the errors are tiny but for rare large ones, which a sample may lack.
        size = _JITTER * min(1.0, float(x.var(0).mean().sqrt()) / sigma)
        size = max(size, _LEAST_JITTER)  # or rounding would be all that constant data show
        generator = run.seed.child("jitter", repr(sigma)).generator(x.device)
        rough = errors + size * torch.randn(
            x.shape, generator=generator, dtype=x.dtype, device=x.device
        )
        with_linear = [*kernels, Linear()]
        parts = [
            stein,
            draws(with_linear, [partial(_weighted, k) for k in with_linear], centred, rough),
        ]
        for direction in (centred, sigma * scores):  # one number a row sees a wrong scale best
            along = (rough * direction).mean(1, keepdim=True)
            parts.append(draws([Linear()], [lambda pairs: pairs.inner()], along))
        losses, sign = errors.square().mean(1).cpu().double(), _how_it_errs(centred, sigma * errors)
        return cls(sigma, Draws.stack(parts), float(stein.values[-1, 0]), losses, sign)


def _weighted(kernel: Kernel, pairs: Pairs) -> Tensor:
    """k(z, z′) e·e′, for rows that hold z and then e."""
    points = pairs.mapped("points", lambda rows: rows.chunk(2, -1)[0])
    errors = pairs.mapped("errors", lambda rows: rows.chunk(2, -1)[1])
    return evaluate(kernel, points) * errors.inner()


def _how_it_errs(centred: Tensor, errors: Tensor) -> str:
    """From the `errors` of the denoised rows."""
    n, d = errors.shape
    outward, bias = (errors * centred).sum(1), errors.mean(0)
    merit_of_scale = n * float(outward.mean().square() / outward.var())
    merit_of_bias = (n * float(bias.square().sum() / errors.var(0).mean()) - d) / d**0.5
    if not max(merit_of_scale, merit_of_bias) > 9:
        return "moves noisy rows to other places than the data are in"
    if merit_of_scale >= merit_of_bias:
        scale = float(outward.mean() / centred.square().sum(1).mean())
        way, share = "far from" if scale > 0 else "near to", number(100 * abs(scale), 2)
        return f"leaves denoised rows too {way} the centre, by {share}% of the noisy rows' distance"
    way, size = "high" if bias.mean() > 0 else "low", float(bias.square().mean().sqrt())
    return f"has a bias of about {size:.2g} in each entry of a denoised row, mostly too {way}"
