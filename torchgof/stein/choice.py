"""Which operator suits a model."""

from typing import Any

from torchgof.kernels.base import Kernel
from torchgof.stein.base import Operator
from torchgof.stein.langevin import Langevin

__all__ = ["build_operator", "check_operator"]


def check_operator(operator: Any) -> None:
    """Refuse anything but `None` or a class of operators."""
    if operator is not None and not (isinstance(operator, type) and issubclass(operator, Operator)):
        raise TypeError(
            "operator must be a class from torchgof.stein, such as Langevin (not an instance); "
            f"got {operator!r}"
        )


def build_operator(model: Any, kernel: Kernel | None, operator: type[Operator] | None) -> Operator:
    """`operator(model, kernel)`; by default, the operator for the model's support."""
    check_operator(operator)
    return (operator or Langevin)(model, kernel)
