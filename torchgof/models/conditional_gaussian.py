"""A graphical model whose conditionals are normal, and whose normalising constant is unknown."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from torchgof.models.base import VectorSampler
from torchgof.models.exponential import ExponentialFamily
from torchgof.runtime.options import check_count

__all__ = ["ConditionalGaussian"]

_LINEAR = 2.0


class ConditionalGaussian(ExponentialFamily, VectorSampler):
    """A graphical model in which each coordinate is normal given the others.

        log p(x) = Σ_{i≠j} Θᵢⱼxᵢ²xⱼ² − ½ Σ xᵢ² + 2 Σ xᵢ + constant

    Θ is symmetric, at most zero on the edges of a graph, and zero elsewhere. The constant is
    unknown. It is the model of section 5.3 of the
    [semiparametric KSD paper](https://arxiv.org/abs/2512.20007).

    Args:
        dim: The number of coordinates.
        edges: Pairs of coordinates, counted from zero.
        theta: Θ for each edge; by default zeros.
        gibbs_steps: The sweeps of the Gibbs chain behind each sample.

    Raises:
        ValueError: If an edge occurs twice or does not join two coordinates, or `theta` has not one
            number for each edge.

    Examples:
        >>> truth = tg.models.ConditionalGaussian(3, [(0, 1), (1, 2)], theta=[-1.0, -1.0])
        >>> family = tg.models.ConditionalGaussian(3, [(0, 1), (1, 2)])
        >>> tg.Trainer().fit(family, truth.sample((1000,))).model.theta.round().tolist()
        [-1.0, -1.0]
    """

    upper_bound = 0.0
    edges: Tensor

    def __init__(
        self,
        dim: int,
        edges: Iterable[tuple[int, int]],
        *,
        theta: Any = None,
        gibbs_steps: int = 200,
    ) -> None:
        pairs = [tuple(map(int, edge)) for edge in edges]
        check_count("the number of edges", len(pairs))
        check_count("gibbs_steps", gibbs_steps)
        super().__init__(dim, torch.zeros(len(pairs)) if theta is None else theta)
        for index, edge in enumerate(pairs):
            if len(edge) != 2 or len(set(edge) & set(range(dim))) != 2:
                raise ValueError(f"an edge must join two of the nodes 0 to {dim - 1}; got {edge}")
            if set(edge) in map(set, pairs[:index]):
                raise ValueError(f"edges must be distinct, but {edge} occurs twice")
        if len(self.theta) != len(pairs):
            raise ValueError(f"theta needs one number for each of {len(pairs)} edges")
        self.register_buffer("edges", torch.tensor(pairs))
        self.gibbs_steps = gibbs_steps

    def sufficient_statistic(self, x: Tensor) -> Tensor:
        """2xᵢ²xⱼ² for each edge (i, j).

        Args:
            x: Rows, `(n, dim)`.
        """
        first, second = self.edges.T
        return 2 * (x[..., first] * x[..., second]).square()

    def log_base_measure(self, x: Tensor) -> Tensor:
        """Σ (2xᵢ − ½xᵢ²) for each row.

        Args:
            x: Rows, `(n, dim)`.
        """
        return (_LINEAR * x - x.square() / 2).sum(-1)

    def _sample(self, n: int) -> Tensor:
        if not (self.theta <= 0).all():
            raise ValueError(f"theta must be at most 0 for a density; got {self.theta.tolist()}")
        coupling = self.theta.new_zeros(self.dim, self.dim).index_put(
            tuple(self.edges.T), self.theta
        )
        coupling = -4 * (coupling + coupling.T)
        x = self._noise(n).T.contiguous()
        squares = x.square()
        for _ in range(self.gibbs_steps):
            for i in range(self.dim):
                std = (coupling[i] @ squares).add_(1).rsqrt_()
                x[i].normal_().add_(std, alpha=_LINEAR).mul_(std)
                torch.square(x[i], out=squares[i])
        return x.T.contiguous()
