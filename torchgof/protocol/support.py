"""The set that a model lives on."""

import math
from typing import Any, cast

import torch
from torch import Tensor
from torch.distributions import (
    ComposeTransform,
    Distribution,
    Independent,
    Transform,
    TransformedDistribution,
    constraints,
)
from torch.distributions.constraints import Constraint

from torchgof.io.arrays import check_rows
from torchgof.protocol.model import declared
from torchgof.runtime.modes import call_in_own_dtype, with_autograd

__all__ = [
    "SPHERE",
    "check_support",
    "edges_of",
    "element_support",
    "hides_bounds",
    "is_constrained",
    "is_spherical",
    "support_may_move",
    "unwrapped",
]


# By name, since some are Pyro's, which is not imported here.
_WRAPPERS = {"Independent", "MaskedDistribution", "ExpandedDistribution"}
_ANGULAR = {"VonMises", "SineBivariateVonMises", "SineSkewed"}


class _Sphere(Constraint):
    """Unit vectors, to within the rounding of a file or of half precision."""

    event_dim = 1

    def check(self, value: Tensor) -> Tensor:
        return (value.norm(dim=-1) - 1).abs() <= 1e-3

    def __repr__(self) -> str:
        return "the unit sphere"


SPHERE = _Sphere()


def element_support(model: object) -> Constraint:
    """The support of `model`, without the wrappers that only regroup dimensions."""
    model = unwrapped(model)
    if _is_one_of(model, _ANGULAR):  # declared as real, but normalised over one turn
        return constraints.interval(-math.pi, math.pi)
    try:
        support = declared(model, "support")
    except NotImplementedError:
        support = None
    if isinstance(support, constraints.MixtureSameFamilyConstraint):
        return _union(model)
    if support is not None and not isinstance(support, Constraint):
        raise TypeError(f"model.support must be a torch constraint; got {support!r}")
    return _simplified(support or constraints.real)


def is_constrained(model: object) -> bool:
    """Whether `model` lives on less than the whole space."""
    return hides_bounds(model) or not _is_real(element_support(model))


def is_spherical(model: object) -> bool:
    """Whether `model` lives on the unit sphere, by our constraint or by Pyro's of the same name."""
    return type(element_support(model)).__name__ == _Sphere.__name__


def support_may_move(family: object) -> bool:
    """Whether the support of `family` may depend on its parameters."""
    # As declared, since a bound that is infinite now may not stay so.
    support = with_autograd(lambda: declared(family, "support"))
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    bounds = [] if support is None else edges_of(support)
    return any(isinstance(bound, Tensor) and bound.requires_grad for bound, _ in bounds)


def check_support(model: object, x: Tensor) -> None:
    """Refuse rows that `model` cannot produce."""
    support = "the range of its transforms" if hides_bounds(model) else element_support(model)
    check_rows(_contains(model, x), f"data must lie in the model's support, {support}, but do not")


def edges_of(support: Constraint) -> list[tuple[Any, int]]:
    """The bounds of `support`, each with the direction that leads inside."""
    sides = ("lower_bound", 1), ("upper_bound", -1)
    return [(getattr(support, name), inward) for name, inward in sides if hasattr(support, name)]


def _contains(model: object, x: Tensor) -> Tensor:
    model = unwrapped(model)
    if not hides_bounds(model):
        return _satisfies(element_support(model), x)
    inside = torch.ones(len(x), dtype=torch.bool, device=x.device)
    for transform in reversed(_steps(model.transforms)):
        inside &= _satisfies(transform.codomain, x)
        x = call_in_own_dtype(transform.inv, x, None)
    return inside & _contains(model.base_dist, x)


def _satisfies(constraint: Constraint, x: Tensor) -> Tensor:
    if isinstance(constraint, type(constraints.corr_cholesky)):
        x = x.float()  # its tolerance follows the dtype, and the rows may have been widened
    return constraint.check(x).reshape(len(x), -1).all(-1)


def hides_bounds(model: object) -> bool:
    """A transformed distribution reports the range of its last map, whatever goes into that."""
    model = unwrapped(model)
    return (
        isinstance(model, TransformedDistribution)
        and type(model).support is TransformedDistribution.support
        and all(transform.bijective for transform in model.transforms)
        and (
            is_constrained(model.base_dist)
            or not all(_is_real(step.codomain) for step in _steps(model.transforms)[:-1])
        )
    )


def _steps(transforms: list[Transform]) -> list[Transform]:
    return [
        step
        for each in transforms
        for step in (_steps(each.parts) if isinstance(each, ComposeTransform) else [each])
    ]


def unwrapped(model: object) -> Any:
    """The law inside a wrapper that regroups dimensions, or inside an adapter of its density."""
    if _is_one_of(model, _WRAPPERS):
        return unwrapped(cast(Independent, model).base_dist)
    law = declared(model, "density_owner")
    return model if law is None else unwrapped(law)


def _is_one_of(model: object, names: set[str]) -> bool:
    return isinstance(model, Distribution) and any(c.__name__ in names for c in type(model).mro())


def _is_real(constraint: Constraint) -> bool:
    return isinstance(_simplified(constraint), type(constraints.real))


def _simplified(constraint: Constraint) -> Constraint:
    """`constraint` without its grouping of dimensions, and without infinite bounds."""
    while isinstance(constraint, constraints.independent):
        constraint = constraint.base_constraint
    if isinstance(constraint, constraints.interval | constraints.half_open_interval):
        low, high = constraint.lower_bound, constraint.upper_bound
        no_low, no_high = (torch.as_tensor(bound, device="cpu").isinf() for bound in (low, high))
        if any(missing.any() and not missing.all() for missing in (no_low, no_high)):
            return _Patchwork("an interval with an infinite bound in only some coordinates")
        if no_low.all():
            return constraints.real if no_high.all() else constraints.less_than(high)
        if no_high.all():
            return constraints.greater_than_eq(low)
    return constraint


def _union(mixture: Any) -> Constraint:
    """The support of a mixture, if its components share one."""
    components = mixture.component_distribution
    support = element_support(components)
    if hides_bounds(components) or any(isinstance(bound, Tensor) for bound, _ in edges_of(support)):
        return _Patchwork("a mixture of components with bounds of their own")
    return support


class _Patchwork(Constraint):
    """A set made of unlike parts, which no one bijection covers."""

    def __init__(self, description: str) -> None:
        self.description = description

    def check(self, value: Tensor) -> Tensor:
        return torch.ones_like(value, dtype=torch.bool)

    def __repr__(self) -> str:
        return self.description
