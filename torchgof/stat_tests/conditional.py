"""The kernel test of a conditional model."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from torchgof.inputs.samples import ArrayLike
from torchgof.protocol.model import ModelOrSamples
from torchgof.stat_tests.omnibus import OmnibusTest
from torchgof.stat_tests.results import OmnibusResult
from torchgof.stat_tests.seeded_run import SeededRun
from torchgof.views import View

__all__ = ["ConditionalMMDTest"]


@dataclass(frozen=True, kw_only=True)
class ConditionalMMDTest(OmnibusTest):
    """Tests whether the model's samples follow the data for each condition. It needs `given`.

    The null hypothesis is that, given its condition, a sample has the distribution of a real row.
    With a sample y′ᵢ for each real row yᵢ and its condition cᵢ, the statistic is the mean over
    pairs of

        k(cᵢ, cⱼ) [l(yᵢ, yⱼ) + l(y′ᵢ, y′ⱼ) − l(yᵢ, y′ⱼ) − l(y′ᵢ, yⱼ)],

    for many bandwidths of the kernels k and l. Resamples swap yᵢ with y′ᵢ, so the level is exact.
    If the conditions are classes, rows are permuted within each class, so its numbers of real rows
    and of samples may differ. It is `OmnibusTest` with only the views that use kernels, and costs
    about as much as three `MMDAggTest`.
    [Jitkrittum et al. (2020)](https://arxiv.org/abs/2002.10271) test the same hypothesis by the
    model's density, where this test needs only its samples.

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        n_bins: How many bins of rows to resample: `"auto"`, a number, or `None` for single rows.
            See `BinnedTest`.

    Examples:
        >>> c = torch.randn(200)
        >>> ignores_c = tg.from_conditional(lambda c: 2**0.5 * torch.randn(len(c)))
        >>> tg.ConditionalMMDTest()(c + torch.randn(200), ignores_c, given=c, seed=0).reject
        True
    """

    views: Sequence[str | View] | None = field(default=("kernels", "joint"), init=False, repr=False)

    name = "conditional MMD"

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> OmnibusResult:
        """Refuse the call: this method is reached only if `given` is missing.

        Args:
            data: The real rows.
            model: The model, or its samples.
            run: The seed and the settings of this call.

        Raises:
            TypeError: Always.
        """
        raise TypeError(
            "ConditionalMMDTest needs given=, with a class or a vector for each real row; "
            "without conditions, use MMDAggTest"
        )
