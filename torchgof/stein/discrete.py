"""The Stein operator for binary rows."""

import warnings
from collections.abc import Iterator

import torch
from torch import Tensor

from torchgof.engine.matmul import matmul
from torchgof.io.arrays import check_finite, check_rows, flatten_events
from torchgof.kernels.base import Kernel, evaluate, is_builtin
from torchgof.kernels.composed import Sum
from torchgof.kernels.hamming import Hamming
from torchgof.kernels.pairs import Pairs
from torchgof.kernels.radial import Radial
from torchgof.protocol.calls import log_density
from torchgof.protocol.model import Model, has_flip_ratios, require
from torchgof.runtime.modes import evaluating
from torchgof.stein.base import Operator

__all__ = ["Discrete"]

_ENOUGH_FLIPS, _RARE = 15, 0.25


class Discrete(Operator):
    """The Stein operator for rows of zeros and ones.

    With x⁽ⁱ⁾ for x with bit i flipped, and the rates r at x and r′ at y,

        h(x, y) = Σᵢ rᵢ r′ᵢ [k(x⁽ⁱ⁾, y⁽ⁱ⁾) − k(x⁽ⁱ⁾, y) − k(x, y⁽ⁱ⁾) + k(x, y)]
        rᵢ = sigmoid(log p(x⁽ⁱ⁾) − log p(x))

    The rate rᵢ is the chance that a Gibbs sampler flips bit i. So it is bounded, unlike the ratios
    of probabilities in the operator of
    [Yang et al. (2018)](https://proceedings.mlr.press/v80/yang18c.html). For d bits it takes d more
    calls of `log_prob`, unless the model gives all d differences as `flip_log_ratios(x)`.

    Args:
        model: A model of binary rows, with `log_prob`.
        kernel: By default `Hamming()`.

    Raises:
        TypeError: If the model has no `log_prob`.

    Examples:
        >>> data = torch.rand(200, 5) < 0.7
        >>> tg.KSDTest()(data, torch.distributions.Bernoulli(0.5), seed=0).reject
        True
    """

    def __init__(self, model: Model, kernel: Kernel | None = None) -> None:
        require(model, "log_prob", purpose="the Discrete operator")
        super().__init__(model, kernel)

    def warn_if_too_few(self, rows: Tensor) -> None:
        """Weights only vary what was seen, so a rare value that is absent counts as a misfit."""
        rates = self.drifts(rows)
        if rates.sum() < min(_ENOUGH_FLIPS, _RARE * rates.numel()):
            warnings.warn(
                "the model's bits are nearly constant, and the data too few to show their rare "
                "values, so this test may reject too often; use KSDTest(bootstrap='parametric')",
                stacklevel=2,
            )

    def _default_kernel(self) -> Kernel:
        return Hamming()

    def points_and_drifts(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The rows themselves, and the rate r of each of their bits.

        Args:
            x: Binary rows, `(n, *event)`.

        Raises:
            ValueError: If a value is neither 0 nor 1.
        """
        check_rows(
            flatten_events((x == 0) | (x == 1)).all(-1),
            "the Discrete operator needs binary data, but there are values other than 0 and 1",
        )
        with evaluating(self.model):
            if has_flip_ratios(self.model):
                ratios = self.model.flip_log_ratios(x)
            else:
                own = log_density(self.model, x)
                check_finite(own, "the model's log_prob")
                flips = (flipped.view_as(x) for flipped in _flips(flatten_events(x)))
                ratios = torch.stack([log_density(self.model, z) - own for z in flips], -1)
        rates = ratios.sigmoid()
        check_finite(rates, "the model's log_prob, one flip away from the data,")
        return x, rates

    def stein_kernel(self, kernel: Kernel, points: Pairs, drifts: Pairs) -> Tensor:
        """Compute the matrix of h between two sets of rows.

        Args:
            kernel: The kernel k.
            points: The bits of the two sets of rows.
            drifts: The rates of those bits.
        """
        if is_builtin(kernel) and isinstance(kernel, Sum):
            return kernel.weighted_sum(self.stein_kernel(k, points, drifts) for k in kernel.kernels)
        if not (is_builtin(kernel) and isinstance(kernel, Radial) and kernel.scale is None):
            return _by_flipping(kernel, points, drifts)
        # A flip takes the points one further apart where they agree, and closer where they differ.
        agree, differ = drifts.shared("flips", lambda block: _rate_products(points.block, block))
        count = points.squared()
        value = kernel.at_bit_distance(count)
        further, closer = (
            kernel.at_bit_distance(count + 1),
            kernel.at_bit_distance((count - 1).clamp_(min=0)),
        )
        return ((value - further) * agree).addcmul_(value - closer, differ)


def _rate_products(points: Pairs, rates: Pairs) -> tuple[Tensor, Tensor]:
    """2 Σ rᵢr′ᵢ over the bits where the points agree, and over those where they differ."""
    left, right = (r * (2 * z - 1) for r, z in zip(rates.working, points.working, strict=True))
    signed = matmul(left, right.mT)
    return rates.inner() + signed, rates.inner() - signed


def _by_flipping(kernel: Kernel, points: Pairs, rates: Pairs) -> Tensor:
    """The definition, for any kernel."""

    def k(x: Tensor, y: Tensor) -> Tensor:
        return evaluate(kernel, Pairs(x, y, precise=points.precise))

    (x, y), (r, s) = points.points, rates.working
    total = k(x, y) * rates.inner()
    for i, (u, v) in enumerate(zip(_flips(x), _flips(y), strict=True)):
        total = total + r[..., :, None, i] * s[..., None, :, i] * (k(u, v) - k(u, y) - k(x, v))
    return total


def _flips(x: Tensor) -> Iterator[Tensor]:
    for i in range(x.shape[-1]):
        flipped = x.clone()
        flipped[..., i] = 1 - x[..., i]
        yield flipped
