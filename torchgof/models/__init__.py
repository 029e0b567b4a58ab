"""Built-in models. Any object with the methods of a torch distribution is a model too."""

from typing import TYPE_CHECKING, Any

from torchgof.models.conditional_gaussian import ConditionalGaussian
from torchgof.models.exponential import ExponentialFamily
from torchgof.models.functions import BrownianMotion, GaussianMeasure
from torchgof.models.gan import GAN
from torchgof.models.kernel_exponential import KernelExpFamily
from torchgof.models.mala import MALA, MixingWarning
from torchgof.models.normal import Normal
from torchgof.models.rbm import BernoulliRBM, GaussianBernoulliRBM
from torchgof.models.sphere import UniformSphere, VonMisesFisher
from torchgof.models.toggle_switch import ToggleSwitch

if TYPE_CHECKING:
    from torchgof.models.vae import VAE

__all__ = [
    "GAN",
    "MALA",
    "VAE",
    "BernoulliRBM",
    "BrownianMotion",
    "ConditionalGaussian",
    "ExponentialFamily",
    "GaussianBernoulliRBM",
    "GaussianMeasure",
    "KernelExpFamily",
    "MixingWarning",
    "Normal",
    "ToggleSwitch",
    "UniformSphere",
    "VonMisesFisher",
]


def __getattr__(name: str) -> Any:
    """Load Pyro only when a model that needs it is asked for."""
    if name == "VAE":
        from torchgof.models.vae import VAE

        return VAE
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
