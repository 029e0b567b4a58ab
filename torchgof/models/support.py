"""The set that a model lives on, and the map onto it from unconstrained space."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.distributions import (
    ComposeTransform,
    Independent,
    Transform,
    TransformedDistribution,
    VonMises,
    biject_to,
    constraints,
)
from torch.distributions.constraints import Constraint

from torchgof.inputs.samples import check_rows

__all__ = ["bijection_onto", "check_support", "element_support", "is_constrained"]


def element_support(model: Any) -> Constraint:
    """The support of `model`, without the wrappers that only regroup dimensions."""
    if isinstance(model, Independent):
        return element_support(model.base_dist)
    if isinstance(model, VonMises):  # declared as real, but normalised over one turn
        return constraints.interval(-math.pi, math.pi)
    try:
        support = getattr(model, "support", None)
    except NotImplementedError:
        support = None
    if isinstance(support, constraints.MixtureSameFamilyConstraint):
        return _union(model)
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    if support is not None and not isinstance(support, Constraint):
        raise TypeError(f"model.support must be a torch constraint; got {support!r}")
    return support or constraints.real


def is_constrained(model: Any) -> bool:
    """Whether `model` lives on less than the whole space."""
    return _hides_bounds(model) or not isinstance(element_support(model), type(constraints.real))


def bijection_onto(model: Any) -> Transform:
    """A smooth one-to-one map from unconstrained space onto the support of `model`."""
    if isinstance(model, Independent):
        return bijection_onto(model.base_dist)
    if _hides_bounds(model):
        return ComposeTransform([bijection_onto(model.base_dist), *model.transforms])
    support = element_support(model)
    if support.is_discrete:
        raise ValueError(
            f"KSD needs a density with a gradient, but the model's support is {support}; "
            "test counts and categories with MMDTest or MMDAggTest"
        )
    try:
        return biject_to(support)
    except NotImplementedError:
        raise ValueError(
            f"torch has no bijection onto the model's support, {support}; use MMDTest or MMDAggTest"
        ) from None


def check_support(model: Any, x: Tensor) -> None:
    """Refuse rows that `model` cannot produce."""
    support = element_support(model)
    inside = support.check(x).reshape(len(x), -1).all(-1)
    check_rows(inside, f"data must lie in the model's support, {support}, but do not")


def _hides_bounds(model: Any) -> bool:
    """A transformed distribution reports the range of its last map, whatever its base covers."""
    if isinstance(model, Independent):
        return _hides_bounds(model.base_dist)
    return (
        isinstance(model, TransformedDistribution)
        and type(model).support is TransformedDistribution.support
        and all(transform.bijective for transform in model.transforms)
        and is_constrained(model.base_dist)
    )


def _union(mixture: Any) -> Constraint:
    """The support of a mixture, if its components share one."""
    support = element_support(mixture.component_distribution)
    bounds = (getattr(support, name, None) for name in ("lower_bound", "upper_bound"))
    if any(isinstance(bound, Tensor) for bound in bounds) or _hides_bounds(
        mixture.component_distribution
    ):
        return _Patchwork()
    return support


class _Patchwork(Constraint):
    """A union of sets, at whose inner edges a density jumps."""

    def check(self, value: Tensor) -> Tensor:
        return torch.ones_like(value, dtype=torch.bool)

    def __repr__(self) -> str:
        return "a mixture of components with bounds of their own"
