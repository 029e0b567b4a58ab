"""torchvision's networks as `features`, for when the name alone does not say enough."""

from torchgof.criticism.image_features import ImageFeatures

__all__ = ["ImageFeatures"]
