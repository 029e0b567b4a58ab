"""Which test a report rests on. Its rejection must mean that model and data differ."""

from typing import Any

from torchgof.inputs.options import check_positive
from torchgof.models.protocol import require
from torchgof.stat_tests.base import HypothesisTest
from torchgof.stat_tests.equivalence import EquivalenceTest
from torchgof.stat_tests.ksd import KSDAggTest, SteinTest
from torchgof.stat_tests.mmd import MMDAggTest, MMDTest
from torchgof.stat_tests.nystrom import NystromMMDTest
from torchgof.stat_tests.relative import RelativeMMDTest

__all__ = ["SAMPLE_TESTS", "check_margin", "choose_test"]

SAMPLE_TESTS: dict[str, type[HypothesisTest]] = {
    "mmdagg": MMDAggTest,
    "mmd": MMDTest,
    "nystrom": NystromMMDTest,
}
"""The tests that need samples alone, by the names that the command line takes."""


def choose_test(test: Any, model: Any, can_sample: bool, *, with_features: bool) -> Any:
    """`test` if it suits `model`, or for `None` the default that does."""
    if not can_sample:
        require(model, "sample", "score", "log_prob", purpose="criticise")
    if test is None:
        test = MMDAggTest() if can_sample else KSDAggTest()
    _check_null_is_equality(test)
    if isinstance(test, SteinTest):
        require(model, "score", "log_prob", purpose=type(test).__name__)
        if with_features:
            raise ValueError(
                "features need an MMD test and a model that can sample: "
                "a KSD test uses the density of the rows themselves"
            )
    elif not can_sample:
        require(model, "sample", purpose=type(test).__name__)
    return test


def check_margin(margin: float | None, can_sample: bool) -> None:
    """Refuse a margin that is no distance, or that there is no MMD to hold against."""
    if margin is None:
        return
    check_positive("margin", margin)
    if not can_sample:
        raise ValueError(
            "margin bounds the MMD, which needs a model that can sample; "
            "for a model that has only a density, call KSDEquivalenceTest"
        )


def _check_null_is_equality(test: Any) -> None:
    if not isinstance(test, HypothesisTest) or not callable(test):
        raise TypeError(f"test must be an instance of a test, such as MMDTest(); got {test!r}")
    name = type(test).__name__
    if isinstance(test, EquivalenceTest):
        raise TypeError(
            f"test must look for a difference, but {name} rejects when the model is close; "
            "give criticise the margin instead, as margin=..."
        )
    if isinstance(test, RelativeMMDTest):
        raise TypeError(
            f"test must compare one model with the data, but {name} compares two; call it directly"
        )
