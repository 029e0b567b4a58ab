"""The set that a model lives on, and the map onto it from unconstrained space."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.distributions import (
    ComposeTransform,
    Independent,
    StickBreakingTransform,
    Transform,
    TransformedDistribution,
    VonMises,
    biject_to,
    constraints,
)
from torch.distributions.constraints import Constraint
from torch.nn.functional import logsigmoid, pad

from torchgof.inputs.precision import widest_float
from torchgof.inputs.samples import check_rows

__all__ = ["bijection_onto", "check_support", "element_support", "interior", "is_constrained"]

_TINY = torch.finfo(torch.float32).tiny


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
    support = "the image of its base's" if _hides_bounds(model) else element_support(model)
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
    if isinstance(model, Independent):
        return _contains(model.base_dist, x)
    inside = element_support(model).check(x).reshape(len(x), -1).all(-1)
    if _hides_bounds(model):
        return inside & _contains(model.base_dist, ComposeTransform(model.transforms).inv(x))
    return inside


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
