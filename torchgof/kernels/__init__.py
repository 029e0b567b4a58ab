"""Kernels, as modules that map `(..., n, d)` and `(..., m, d)` to `(..., n, m)`."""

from torchgof.kernels.base import Kernel
from torchgof.kernels.composed import Deep, Sum, Tilted
from torchgof.kernels.dot_product import Linear, Polynomial, VonMisesFisher
from torchgof.kernels.hamming import Hamming
from torchgof.kernels.matern import Laplace, Matern
from torchgof.kernels.radial import IMQ, Gaussian

__all__ = [
    "IMQ",
    "Deep",
    "Gaussian",
    "Hamming",
    "Kernel",
    "Laplace",
    "Linear",
    "Matern",
    "Polynomial",
    "Sum",
    "Tilted",
    "VonMisesFisher",
]
