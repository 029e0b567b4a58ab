"""Stein operators. Each is built as `Operator(model, kernel)` and called like a kernel."""

from torchgof.stein.langevin import Langevin

__all__ = ["Langevin"]
