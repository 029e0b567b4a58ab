"""The map from unconstrained space onto the support of a model, and the way back."""

from typing import Any

import torch
from torch import Tensor
from torch.distributions import (
    ComposeTransform,
    StickBreakingTransform,
    Transform,
    biject_to,
    constraints,
    identity_transform,
)
from torch.nn.functional import logsigmoid, pad

from torchgof.io.arrays import check_rows
from torchgof.protocol.model import Model
from torchgof.protocol.support import (
    check_support,
    edges_of,
    element_support,
    hides_bounds,
    is_constrained,
    unwrapped,
)
from torchgof.runtime.modes import call_in_own_dtype
from torchgof.runtime.precision import widest_float

__all__ = ["bijection_onto", "interior", "log_volume", "to_unconstrained"]

_TINY = torch.finfo(torch.float32).tiny


def to_unconstrained(model: Model, x: Tensor) -> tuple[Transform, Tensor]:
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


def bijection_onto(model: Model) -> Transform:
    """A smooth one-to-one map from unconstrained space onto the support of `model`."""
    model = unwrapped(model)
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


def interior(model: Model, x: Tensor) -> Tensor:
    """Rows of the support in float64, with those on its edge moved a rounding error inside.

    A model's own samples are rounded onto the edge now and then, where no bijection reaches.
    """
    support, eps = element_support(model), torch.finfo(x.dtype).eps
    x = x.to(widest_float(x.device))
    if isinstance(support, type(constraints.simplex)):
        x = x + _TINY * (x == 0)
        return x / x.sum(-1, keepdim=True)
    if isinstance(support, type(constraints.corr_cholesky)):
        return x / x.norm(dim=-1, keepdim=True)
    if hides_bounds(model):
        return _off_hidden_edges(model, x, eps)
    edges = [(_like(bound, x), inward) for bound, inward in edges_of(support)]
    step = _TINY + eps * sum(edge.abs() for edge, _ in edges)
    for edge, inward in edges:
        x = torch.where(x == edge, x + inward * step, x)
    return x


def _off_hidden_edges(model: Model, x: Tensor, eps: float) -> Tensor:
    """Behind transforms, the way inside is towards the image of the origin."""
    stuck = _on_edge(model, x.detach())
    if stuck.shape != x.shape:
        return x
    inward = call_in_own_dtype(bijection_onto(model), torch.zeros_like(x), None).detach() - x
    return torch.where(stuck, x + eps * (4 * inward + inward.sign() * x.abs()), x)


def _on_edge(model: Model, x: Tensor) -> Tensor:
    """Which entries of the law beneath all transforms lie on an edge, or past it by rounding."""
    model = unwrapped(model)
    if hides_bounds(model):
        base = call_in_own_dtype(ComposeTransform(model.transforms).inv, x, None)
        return _on_edge(model.base_dist, base)
    stuck = ~x.isfinite()
    for bound, inward in edges_of(element_support(model)):
        stuck |= inward * (x - _like(bound, x)) <= 0
    return stuck


def _like(bound: Any, x: Tensor) -> Tensor:
    return torch.as_tensor(bound, dtype=x.dtype, device=x.device).detach()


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
