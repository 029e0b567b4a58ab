"""The set that a model lives on, and the map onto it from unconstrained space."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.distributions import (
    ComposeTransform,
    Distribution,
    StickBreakingTransform,
    Transform,
    TransformedDistribution,
    biject_to,
    constraints,
    identity_transform,
)
from torch.distributions.constraints import Constraint
from torch.nn.functional import logsigmoid, pad

from torchgof.inputs.modes import call_in_own_dtype
from torchgof.inputs.precision import widest_float
from torchgof.inputs.samples import check_rows

__all__ = [
    "SPHERE",
    "bijection_onto",
    "check_support",
    "element_support",
    "hides_bounds",
    "interior",
    "is_constrained",
    "is_spherical",
    "log_volume",
    "to_unconstrained",
]

_TINY = torch.finfo(torch.float32).tiny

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


def element_support(model: Any) -> Constraint:
    """The support of `model`, without the wrappers that only regroup dimensions."""
    if _is_one_of(model, _WRAPPERS):
        return element_support(model.base_dist)
    if _is_one_of(model, _ANGULAR):  # declared as real, but normalised over one turn
        return constraints.interval(-math.pi, math.pi)
    try:
        support = getattr(model, "support", None)
    except NotImplementedError:
        support = None
    if isinstance(support, constraints.MixtureSameFamilyConstraint):
        return _union(model)
    if support is not None and not isinstance(support, Constraint):
        raise TypeError(f"model.support must be a torch constraint; got {support!r}")
    return _simplified(support or constraints.real)


def is_constrained(model: Any) -> bool:
    """Whether `model` lives on less than the whole space."""
    return hides_bounds(model) or not _is_real(element_support(model))


def is_spherical(model: Any) -> bool:
    """Whether `model` lives on the unit sphere, by our constraint or by Pyro's of the same name."""
    return type(element_support(model)).__name__ == _Sphere.__name__


def to_unconstrained(model: Any, x: Tensor) -> tuple[Transform, Tensor]:
    """A map from unconstrained space onto the support, and the points that it maps to rows `x`."""
    if not is_constrained(model):
        return identity_transform, x
    bijection = bijection_onto(model)
    check_support(model, x)
    # Near an edge, a score is huge and the bijection flat: their product needs float64.
    z = call_in_own_dtype(bijection.inv, interior(model, x), None)  # a flow may be float32
    check_rows(
        z.reshape(len(z), -1).isfinite().all(-1),
        "data must lie strictly inside the model's support, but do not",
    )
    return bijection, z


def log_volume(bijection: Transform, z: Tensor, image: Tensor) -> Tensor:
    """The log-Jacobian of each row."""
    return bijection.log_abs_det_jacobian(z, image).reshape(len(z), -1).sum(1)


def bijection_onto(model: Any) -> Transform:
    """A smooth one-to-one map from unconstrained space onto the support of `model`."""
    if _is_one_of(model, _WRAPPERS):
        return bijection_onto(model.base_dist)
    if hides_bounds(model):
        return ComposeTransform([bijection_onto(model.base_dist), *model.transforms])
    support = element_support(model)
    if support.is_discrete:
        raise ValueError(
            f"KSD needs a density with a gradient, but the model's support is {support}; "
            "test counts and categories with MMDTest or MMDAggTest"
        )
    if isinstance(support, type(constraints.simplex)):
        return _StickBreaking()
    try:
        return biject_to(support)
    except NotImplementedError:
        raise ValueError(
            f"torch has no bijection onto the model's support, {support}; use MMDTest or MMDAggTest"
        ) from None


def check_support(model: Any, x: Tensor) -> None:
    """Refuse rows that `model` cannot produce."""
    support = "the range of its transforms" if hides_bounds(model) else element_support(model)
    check_rows(_contains(model, x), f"data must lie in the model's support, {support}, but do not")


def interior(model: Any, x: Tensor) -> Tensor:
    """Rows of the support in float64, with those on its edge moved a rounding error inside.

    A model's own samples are rounded onto the edge now and then, where no bijection reaches.
    """
    support, eps = element_support(model), torch.finfo(x.dtype).eps
    x = x.to(widest_float(x.device))
    if isinstance(support, type(constraints.simplex)):
        x = x + _TINY * (x == 0)
        return x / x.sum(-1, keepdim=True)
    edges = [
        (torch.as_tensor(getattr(support, name), dtype=x.dtype, device=x.device).detach(), inward)
        for name, inward in (("lower_bound", 1), ("upper_bound", -1))
        if hasattr(support, name)
    ]
    step = _TINY + eps * sum(edge.abs() for edge, _ in edges)
    for edge, inward in edges:
        x = torch.where(x == edge, x + inward * step, x)
    return x


def _contains(model: Any, x: Tensor) -> Tensor:
    if _is_one_of(model, _WRAPPERS):
        return _contains(model.base_dist, x)
    if not hides_bounds(model):
        return _satisfies(element_support(model), x)
    inside = torch.ones(len(x), dtype=torch.bool, device=x.device)
    for transform in reversed(_steps(model.transforms)):
        inside &= _satisfies(transform.codomain, x)
        x = call_in_own_dtype(transform.inv, x, None)
    return inside & _contains(model.base_dist, x)


def _satisfies(constraint: Constraint, x: Tensor) -> Tensor:
    return constraint.check(x).reshape(len(x), -1).all(-1)


def hides_bounds(model: Any) -> bool:
    """A transformed distribution reports the range of its last map, whatever goes into that."""
    if _is_one_of(model, _WRAPPERS):
        return hides_bounds(model.base_dist)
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


def _is_one_of(model: Any, names: set[str]) -> bool:
    return isinstance(model, Distribution) and any(c.__name__ in names for c in type(model).mro())


def _is_real(constraint: Constraint) -> bool:
    return isinstance(_simplified(constraint), type(constraints.real))


def _simplified(constraint: Constraint) -> Constraint:
    """`constraint` without its grouping of dimensions, and without infinite bounds."""
    while isinstance(constraint, constraints.independent):
        constraint = constraint.base_constraint
    if isinstance(constraint, constraints.interval | constraints.half_open_interval):
        low, high = constraint.lower_bound, constraint.upper_bound
        no_low, no_high = (
            torch.as_tensor(bound, device="cpu").isinf().all() for bound in (low, high)
        )
        if no_low:
            return constraints.real if no_high else constraints.less_than(high)
        if no_high:
            return constraints.greater_than_eq(low)
    return constraint


def _union(mixture: Any) -> Constraint:
    """The support of a mixture, if its components share one."""
    support = element_support(mixture.component_distribution)
    bounds = (getattr(support, name, None) for name in ("lower_bound", "upper_bound"))
    if any(isinstance(bound, Tensor) for bound in bounds) or hides_bounds(
        mixture.component_distribution
    ):
        return _Patchwork()
    return support


class _StickBreaking(StickBreakingTransform):
    """torch's map onto the simplex, without the differences from 1 that lose small shares."""

    def _call(self, x: Tensor) -> Tensor:
        logits = x - self._offsets(x)
        return (pad(logsigmoid(logits), (0, 1)) + pad(logsigmoid(-logits).cumsum(-1), (1, 0))).exp()

    def _inverse(self, y: Tensor) -> Tensor:
        rest = y[..., 1:].flip(-1).cumsum(-1).flip(-1)
        return y[..., :-1].log() - rest.log() + self._offsets(rest)

    @staticmethod
    def _offsets(like: Tensor) -> Tensor:
        return torch.arange(like.shape[-1], 0, -1, dtype=like.dtype, device=like.device).log()


class _Patchwork(Constraint):
    """A union of sets, at whose inner edges a density jumps."""

    def check(self, value: Tensor) -> Tensor:
        return torch.ones_like(value, dtype=torch.bool)

    def __repr__(self) -> str:
        return "a mixture of components with bounds of their own"
