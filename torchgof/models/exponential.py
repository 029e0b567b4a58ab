"""Families that are linear in their parameters, and so are fitted in closed form."""

from typing import Any

import torch
from torch import Tensor, nn

from torchgof.models.base import Parameters, VectorModel, as_weights
from torchgof.runtime.options import check_count

__all__ = ["ExponentialFamily"]


class ExponentialFamily(VectorModel):
    """The base of the families whose log-density is linear in their parameter θ.

        log p(x) = θ·t(x) + b(x) + constant

    A subclass defines t as `sufficient_statistic`, and b as `log_base_measure`. Minimum KSD and
    score matching then have closed forms; see
    [Barp et al. (2019)](https://arxiv.org/abs/1906.08283).

    It may also set a `support`, an `upper_bound` for θ, and override `contains`. Without a
    `sample` method of its own, composite tests sample it by `MALA`.

    Args:
        dim: The size of a row.
        theta: The starting value of the parameter θ, a vector.

    Examples:
        >>> class Quartic(tg.models.ExponentialFamily):
        ...     def sufficient_statistic(self, x):
        ...         return x**2
        ...
        ...     def log_base_measure(self, x):
        ...         return -(x**4).sum(-1)
        >>> tg.Trainer().fit(Quartic(1, theta=[0.0]), torch.randn(500)).model.theta.item() > 0
        True
    """

    normalised = False
    upper_bound: float | None = None
    """A bound on each entry of θ, which fitting respects."""
    default_ridge = 0.0
    """The ridge of a `Trainer` that is given none."""
    default_steps: int | None = None
    """The steps of a full-batch `Trainer` that is given none, if the family needs fewer."""
    has_maximum_likelihood = False
    """Whether `maximum_likelihood` is given. Descent then starts from it, too."""

    def __init__(self, dim: int, theta: Any) -> None:
        check_count("dim", dim)
        super().__init__(dim)
        if theta is not None:
            self.theta = nn.Parameter(as_weights(theta, "theta", ndim=1))

    def sufficient_statistic(self, x: Tensor) -> Tensor:
        """t(x), of shape `(n, len(theta))`.

        Args:
            x: Rows, `(n, dim)`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define sufficient_statistic(x)")

    def log_base_measure(self, x: Tensor) -> Tensor:
        """b(x), of shape `(n,)`; by default zero.

        Args:
            x: Rows, `(n, dim)`.
        """
        return x.new_zeros(x.shape[:-1])

    def contains(self, theta: Tensor) -> Tensor:
        """For each row of `theta`, whether it gives a density that can be normalised.

        Args:
            theta: Values of θ, one in each row.
        """
        return theta.isfinite().all(-1)

    def natural(self) -> Tensor:
        """θ, whatever the parameters that the family keeps."""
        return self.theta

    def log_prob(self, x: Tensor) -> Tensor:
        """log p(x), up to a constant unless the family is `normalised`.

        Args:
            x: Rows, `(n, dim)`.
        """
        return self._exponent(self._rows(x))

    def score(self, x: Tensor) -> Tensor:
        """∇ₓ log p.

        Args:
            x: Rows, `(n, dim)`.
        """
        return torch.func.grad(lambda x: self._exponent(self._rows(x)).sum())(x)

    @property
    def has_smooth_score(self) -> bool:
        """Whether the score is known to have no jumps."""
        return False

    @property
    def has_reliable_score_matching(self) -> bool:
        """Whether score matching fits the family well even from few rows for each parameter."""
        return False

    @property
    def has_reliable_minimum_ksd(self) -> bool:
        """Whether the published composite bootstraps keep their level with minimum KSD."""
        return False

    @property
    def is_free(self) -> bool:
        """Whether θ is trained as a whole and nothing else is, as a closed form needs."""
        return {name for name, w in self.named_parameters() if w.requires_grad} == {"theta"}

    def maximum_likelihood(self, x: Tensor) -> Parameters:
        """The maximum-likelihood parameters by name, for a family that has a closed form.

        Args:
            x: R samples, `(R, n, dim)`. Each parameter gets a leading axis of size R.
        """
        raise NotImplementedError

    def step_units(self, start: Parameters) -> Parameters:
        """The scale of an optimiser's steps, by name, for the parameters that have a natural one.

        Args:
            start: The parameters by name, at the start of the fit.
        """
        return {}

    def _exponent(self, x: Tensor) -> Tensor:
        return self.sufficient_statistic(x) @ self.natural().to(x) + self.log_base_measure(x)

    def _rows(self, x: Tensor) -> Tensor:
        return x[..., None] if self.dim == 1 and x.shape[-1:] != (1,) else x

    def from_natural(self, theta: Tensor) -> Parameters:
        """The family's own parameters, for rows of θ that it contains."""
        return {"theta": theta}
