"""A flexible family of densities on the line."""

import math

import torch
from torch import Tensor

from torchgof.models.base import VectorSampler
from torchgof.models.exponential import ExponentialFamily
from torchgof.runtime.options import check_count, check_positive
from torchgof.runtime.precision import widest_float

__all__ = ["KernelExpFamily"]

_NODES = 4096


class KernelExpFamily(ExponentialFamily, VectorSampler):
    """A flexible family of densities on the line, built from a Gaussian kernel's features.

        p(x) ∝ N(x; 0, reference_std²) exp(Σ θⱼφⱼ(x)),   φⱼ(x) = (√2 x/l)ʲ exp(−x²/l²) / √j!

    The features φ vanish beyond a few l from zero, so standardise the data. The density is
    normalised and sampled on a fine grid. [Key et al. (2025)](https://arxiv.org/abs/2111.10275)
    test this family.

    Args:
        n_basis: The number of features, j = 1 … `n_basis`.
        lengthscale: l, the width of the kernel.
        reference_std: The standard deviation of the normal density that θ = 0 gives.

    Examples:
        >>> data = torch.cat([torch.randn(100) / 2 - 1.5, torch.randn(100) / 2 + 1.5])
        >>> model = tg.Trainer().fit(tg.models.KernelExpFamily(4), data).model
        >>> model.log_prob(torch.tensor([1.5, 0.0])).diff().item() < 0
        True
    """

    normalised = True

    def __init__(
        self, n_basis: int, *, lengthscale: float = 2**0.5, reference_std: float = 3.0
    ) -> None:
        check_count("n_basis", n_basis)
        check_positive("lengthscale", lengthscale)
        check_positive("reference_std", reference_std)
        super().__init__(1, theta=torch.zeros(n_basis))
        self.n_basis, self.lengthscale, self.reference_std = n_basis, lengthscale, reference_std
        # High features barely reach the data. The penalty has the unit of a squared score.
        self.default_ridge = 1e-4 / lengthscale**2

    def sufficient_statistic(self, x: Tensor) -> Tensor:
        """The features φⱼ(x), of shape `(n, n_basis)`.

        Args:
            x: Rows, `(n, 1)`.
        """
        z = x * (math.sqrt(2) / self.lengthscale)
        features = [torch.exp(-z.square() / 2)]
        for j in range(1, self.n_basis + 1):
            features.append(features[-1] * z / math.sqrt(j))
        return torch.cat(features[1:], -1)

    def log_base_measure(self, x: Tensor) -> Tensor:
        """−x² / (2 reference_std²) for each row.

        Args:
            x: Rows, `(n, 1)`.
        """
        return -(x[..., 0] / self.reference_std).square() / 2

    def log_prob(self, x: Tensor) -> Tensor:
        """The normalised log-density of each row.

        Args:
            x: Rows, `(n, 1)` or `(n,)`.
        """
        return super().log_prob(x) - self._cells()[1].logsumexp(0).to(x)

    def _sample(self, n: int) -> Tensor:
        edges, log_masses = self._cells()
        totals = log_masses.softmax(0).cumsum(0)
        pick, within = torch.rand(2, n, dtype=edges.dtype, device=edges.device)
        cell = torch.searchsorted(totals, pick * totals[-1]).clamp(max=len(totals) - 1)
        return torch.lerp(edges[cell], edges[cell + 1], within).to(self.theta)[:, None]

    def _cells(self) -> tuple[Tensor, Tensor]:
        """The edges of a grid over the reference and the features, and its cells' log-masses."""
        device = self.theta.device
        line = torch.linspace(-1, 1, _NODES, dtype=widest_float(device), device=device)
        reaches = 8 * self.reference_std, (math.sqrt(self.n_basis / 2) + 5) * self.lengthscale
        edges = torch.cat([line * reach for reach in reaches]).sort().values
        middles = (edges[1:] + edges[:-1])[:, None] / 2
        return edges, self._exponent(middles) + edges.diff().log()
