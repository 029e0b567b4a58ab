"""Stein operators. Each is built as `Operator(model, kernel)` and called like a kernel."""

from torchgof.stein.discrete import Discrete
from torchgof.stein.functional import Functional
from torchgof.stein.langevin import Langevin
from torchgof.stein.sphere import Polar, Spherical

__all__ = ["Discrete", "Functional", "Langevin", "Polar", "Spherical"]
