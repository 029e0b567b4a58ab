"""Gradients of a sweep, in the memory of one block.

`torch.utils.checkpoint` would keep a graph for each block. Those are small, but they pin the freed
tiles between them, so that memory still grows with the square of the size.
"""

from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor
from torch.autograd.graph import get_gradient_edge

__all__ = ["Totals", "recomputed"]

Totals = tuple[Tensor, ...]


def recomputed(
    source: Tensor,
    probe: Totals,
    sweep: Callable[[], Totals],
    pieces: Callable[[Totals], Iterator[tuple[Totals, Totals]]],
) -> Totals:
    """`sweep()`, which runs without a graph and is differentiable all the same.

    Args:
        source: The tensor that the sweep reads its points from.
        probe: A small part of the sweep, whose graph shows what else needs a gradient.
        pieces: Given the gradients of the totals, yields each block's sums and their gradients.
    """
    if not any(part.requires_grad for part in probe):
        return sweep()
    return _Recomputed.apply(sweep, pieces, source, *_leaves(probe, source))


class _Recomputed(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, sweep: Any, pieces: Any, *inputs: Tensor) -> Totals:
        ctx.pieces = pieces
        ctx.save_for_backward(*inputs)
        return sweep()

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        source, *leaves = ctx.saved_tensors
        inputs = [source, *leaves] if source.requires_grad else leaves
        options = {
            "retain_graph": True,
            "create_graph": torch.is_grad_enabled(),
            "materialize_grads": True,
        }
        totals = [torch.zeros_like(tensor) for tensor in inputs]
        with torch.enable_grad():
            for piece, slopes in ctx.pieces(outer):
                live = [pair for pair in zip(piece, slopes, strict=True) if pair[0].requires_grad]
                outputs, seeds = zip(*live, strict=True)
                parts = torch.autograd.grad(outputs, inputs, seeds, **options)
                totals = [total + part for total, part in zip(totals, parts, strict=True)]
        if not source.requires_grad:
            return None, None, None, *totals
        if leaves and source.grad_fn is not None:
            # A leaf that also made the source gets that share from the source's own graph.
            shares = torch.autograd.grad(source, leaves, totals[0], **options)
            totals[1:] = [total - share for total, share in zip(totals[1:], shares, strict=True)]
        return None, None, *totals


def _leaves(outputs: Totals, source: Tensor) -> list[Tensor]:
    """The parameters that `outputs` depend on other than through `source`."""
    seen: set[Any] = {None, get_gradient_edge(source).node if source.requires_grad else None}
    waiting: list[Any] = [output.grad_fn for output in outputs]
    leaves = []
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            leaves += [node.variable] if hasattr(node, "variable") else []
            waiting += [parent for parent, _ in node.next_functions]
    return leaves
