"""Real data, prepared once for any number of models."""

import warnings
from typing import Any

import torch
from torch import Tensor

from torchgof.criticism.choice import check_margin, choose_test
from torchgof.criticism.datasets import Rows, holds_rows, read_rows
from torchgof.criticism.failures import ksd_shares, mmd_and_witness, worst_rows
from torchgof.criticism.features import Features, check_features, embed
from torchgof.criticism.images import range_mismatch, value_range
from torchgof.criticism.report import Profile, Report
from torchgof.engine.plan import Plan
from torchgof.inputs.options import check_count
from torchgof.inputs.precision import full_precision
from torchgof.inputs.samples import as_samples, flatten_events
from torchgof.inputs.seeds import Seed
from torchgof.kernels.radial import Gaussian
from torchgof.models.protocol import draw, offers
from torchgof.stat_tests.base import HypothesisTest
from torchgof.stat_tests.equivalence import MMDEquivalenceTest
from torchgof.stat_tests.ksd import SteinTest

__all__ = ["Reference", "criticise"]


def criticise(
    data: Any,
    model: Any,
    *,
    test: HypothesisTest | None = None,
    margin: float | None = None,
    features: Features | None = None,
    n_samples: int | None = None,
    seed: int | None = None,
) -> Report:
    """Does the model differ from the data, by how much, and where?

    Args:
        data: Real rows that the model was not trained on: `(n, *event)`, a `Dataset` or a
            `DataLoader`, with or without labels.
        model: Its samples in any of those forms, or an object with `sample`, `score` or `log_prob`.
        test: By default `MMDAggTest()`, or `KSDAggTest()` for a model that cannot sample.
        margin: The largest distance that is close enough, on the scale of the root of `mmd2`.
            With it the verdict can be `"equivalent"`.
        features: A module or function; rows are then compared by its outputs.
        n_samples: How many samples to draw, by default as many as the data has rows. Data and
            given samples with more rows are cut to a random subset, the same for every seed.
        seed: Repeats the model's samples and the test.

    Example:
        >>> data = torch.cat([torch.randn(150), torch.randn(50) + 8])
        >>> report = tg.criticise(data, torch.distributions.Normal(0.0, 1.0), seed=0)
        >>> report.verdict, min(report.missing) >= 150
        ('different', True)
    """
    reference = Reference(data, features=features, n_samples=n_samples)
    return reference.criticise(model, test=test, margin=margin, seed=seed)


class Reference:
    """The data, their features and the kernel of `mmd2`, none of which depends on a model or seed.

    The arguments are those of `criticise`.
    """

    def __init__(
        self, data: Any, *, features: Features | None = None, n_samples: int | None = None
    ) -> None:
        check_features(features)
        if n_samples is not None:
            check_count("n_samples", n_samples, minimum=2)
        self.features, self.n_samples = features, n_samples
        self.rows = read_rows(data, "data", n_samples)
        self.points = embed(features, self.rows.values, "data")
        with full_precision():
            self.kernel = Gaussian().adapt(self.points)
        self._frame = data if hasattr(data, "columns") else None
        flat = flatten_events(self.rows.values)
        self._plottable = features is None and flat.shape[1] <= 2
        self._profile = Profile(
            columns=None if self._frame is None else [str(name) for name in data.columns],
            span=value_range(flat),
            mean=flat.mean(0).cpu(),
            std=flat.std(0).cpu(),
            n_features=None if features is None else self.points.shape[1],
        )

    def mmd2(self, model: Any, *, seed: int | None = None) -> float:
        """The `mmd2` of a report alone, at a small part of its cost."""
        samples = self._samples(model, Seed.of(seed))
        return mmd_and_witness(*self._embedded(samples), self.kernel, Plan())[0]

    def criticise(
        self,
        model: Any,
        *,
        test: HypothesisTest | None = None,
        margin: float | None = None,
        seed: int | None = None,
    ) -> Report:
        """See `criticise`."""
        can_sample = holds_rows(model) or offers(model, "sample")
        chosen = choose_test(test, model, can_sample, with_features=self.features is not None)
        check_margin(margin, can_sample)
        root, plan = Seed.of(seed), Plan(chosen.tile_size, chosen.progress)
        if not can_sample:
            return self._by_density(model, chosen, root, plan)

        samples = self._samples(model, root)
        notes = self._warn(samples)
        x, y = self._embedded(samples)
        compared = (self.rows.values, model) if isinstance(chosen, SteinTest) else (x, y)
        result = chosen(*compared, seed=root.value)
        mmd2, witness = mmd_and_witness(x, y, self.kernel, plan)
        equivalence = None
        if margin is not None:
            equivalence = MMDEquivalenceTest(
                self.kernel,
                margin=margin,
                alpha=chosen.alpha,
                n_resamples=chosen.n_resamples,
                progress=chosen.progress,
                tile_size=chosen.tile_size,
            )(x, y, seed=root.value)
        return Report(
            test=result,
            equivalence=equivalence,
            mmd2=mmd2,
            kernel=self.kernel,
            warnings=notes,
            data=worst_rows(self.rows, witness[: len(x)], plottable=self._plottable),
            samples=worst_rows(samples, -witness[len(x) :], plottable=self._plottable),
            profile=self._profile,
        )

    def _by_density(self, model: Any, test: Any, seed: Seed, plan: Plan) -> Report:
        result = test(self.rows.values, model, seed=seed.value)
        with seed.as_global():
            shares = ksd_shares(self.rows.values, model, result.kernel, test.operator, plan)
        data = worst_rows(self.rows, shares, plottable=self._plottable)
        return Report(test=result, data=data, profile=self._profile)

    def _samples(self, model: Any, seed: Seed) -> Rows:
        """The model's samples, in the data's event shape."""
        x = self.rows.values
        if holds_rows(model):
            if self._frame is not None and hasattr(model, "columns"):
                _, model = as_samples(data=self._frame, model=model)
            rows = read_rows(model, "model", self.n_samples)
        else:
            n = self.n_samples or len(x)
            rows = Rows(draw(model, n, seed.child("model"), like=x), torch.arange(n), n)
        _, values = as_samples(data=x[:2], model=rows.values)
        return Rows(values, rows.indices, rows.total)

    def _embedded(self, samples: Rows) -> tuple[Tensor, Tensor]:
        points = embed(self.features, samples.values, "the model's samples")
        dtype = torch.promote_types(self.points.dtype, points.dtype)
        return self.points.to(dtype), points.to(dtype)

    def _warn(self, samples: Rows) -> tuple[str, ...]:
        note = range_mismatch(self.rows.values, samples.values)
        if note is None:
            return ()
        warnings.warn(note, stacklevel=4)
        return (note,)
