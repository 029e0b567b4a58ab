"""PIL images of any size, which are opened one at a time and never held together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

__all__ = [
    "Outline",
    "Pictures",
    "Range",
    "as_pixels",
    "as_rgb",
    "squares",
    "with_bands",
]

Range = tuple[float, float]
"""The values of black and of white."""

_THUMBNAIL, _PATCH, _SMALLEST_PATCH = 16, 32, 8
_JPEG_BLOCK = 8
_PLAIN_MODES = ("1", "L", "I", "F", "RGB", "RGBA")


@dataclass(frozen=True, eq=False)
class Pictures(Sequence[Any]):
    """The images that `load` gives at `places`."""

    load: Callable[[Any], Any]
    places: Sequence[Any]

    @classmethod
    def of_list(cls, images: Sequence[Any]) -> Self:
        return cls(images.__getitem__, range(len(images)))

    @classmethod
    def of_pixels(cls, images: Tensor, span: Range = (0.0, 1.0)) -> Self:
        """`(n, channels, height, width)`, with black and white at `span`, rounded to bytes."""
        from PIL import Image

        def load(index: int) -> Any:
            pixels = (images[index, :3].movedim(0, -1).float() - span[0]) * (
                255 / (span[1] - span[0])
            )
            return Image.fromarray(pixels.round().clamp(0, 255).byte().squeeze(2).cpu().numpy())

        return cls(load, range(len(images)))

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self.load(place) for place in self.places[index]]
        return self.load(self.places[index])

    def take(self, positions: list[int]) -> "Pictures":
        """Some of the images, still unopened."""
        taken = Pictures(self.load, [self.places[k] for k in positions])
        if "outline" in vars(self):
            vars(taken)["outline"] = Outline(*(each[positions] for each in self.outline))
        return taken

    @cached_property
    def outline(self) -> "Outline":
        """It takes one pass over the images."""
        return Outline.of(self)

    def stacked(self, name: str) -> Tensor:
        """`(n, channels, height, width)` in [0, 1], if all have one size."""
        images = [as_pixels(image) for image in self]
        sizes = sorted({(each.shape[2], each.shape[1]) for each in images})
        if len(sizes) > 1:
            raise ValueError(
                f"the images of {name} must have one size to be compared by their pixels; got "
                f"{sizes[0]} and {sizes[1]}. Resize them, or pass features='facebook/dinov2-small'"
            )
        if len({len(each) for each in images}) > 1:
            images = [each[:3].expand(3, -1, -1) for each in images]
        return torch.stack(images)


class Outline(NamedTuple):
    """What is kept of pictures, for the views that look at pixels: 6 kB of each."""

    thumbnails: Tensor
    """`(n, 3, 16, 16)` in [0, 1]."""
    patches: Tensor
    """`(n, 1, 32, 32)` in bytes: the middle of each, in grey, at its own resolution."""
    sizes: Tensor
    """`(n, 2)`: widths and heights."""

    @classmethod
    def of(cls, pictures: Pictures) -> "Outline":
        n = len(pictures)
        small, sizes = np.empty((n, _THUMBNAIL, _THUMBNAIL, 3), np.uint8), np.empty((n, 2), int)
        patches = np.empty((n, 1, _PATCH, _PATCH), np.uint8)
        for index, image in enumerate(map(as_rgb, pictures)):
            # A patch starts where a block of a JPEG does, so that its blocks can be seen.
            left, top = (
                max(0, side - _PATCH) // (2 * _JPEG_BLOCK) * _JPEG_BLOCK for side in image.size
            )
            patches[index] = image.crop((left, top, left + _PATCH, top + _PATCH)).convert("L")
            small[index], sizes[index] = image.resize((_THUMBNAIL, _THUMBNAIL)), image.size
        thumbnails = torch.from_numpy(small).movedim(-1, 1).contiguous() / 255
        return cls(thumbnails, torch.from_numpy(patches), torch.from_numpy(sizes))

    @staticmethod
    def filled_by_all(outlines: Sequence["Outline"]) -> list[int]:
        """The width and the height of a patch that even the smallest image fills."""
        smallest = torch.cat([each.sizes for each in outlines]).amin(0)
        return smallest.clamp(_SMALLEST_PATCH, _PATCH).tolist()


def as_pixels(image: Any) -> Tensor:
    """A PIL image as `(channels, height, width)` in [0, 1]."""
    if image.mode.startswith("I;16"):
        return torch.from_numpy(np.asarray(image, np.float32)[None] / (2**16 - 1))
    # Palette indices and inks are no brightness.
    plain = image if image.mode in _PLAIN_MODES else image.convert("RGB")
    values = torch.from_numpy(np.atleast_3d(np.array(plain))).movedim(-1, 0).contiguous()
    return values / 255 if values.dtype == torch.uint8 else values.float()


def as_rgb(image: Any) -> Any:
    """A PIL image in 8-bit RGB. PIL itself would clip a deeper one."""
    if image.mode == "F" or image.mode.startswith("I;16"):
        image = Pictures.of_pixels(as_pixels(image)[None])[0]
    return image if image.mode == "RGB" else image.convert("RGB")


def with_bands(images: Tensor, count: int) -> Tensor:
    """Pictures `(n, channels, height, width)` in grey, RGB or RGBA, as `count` says.

    Transparency goes on white, as in files. Colour is never dropped, so they may keep three.
    """
    if images.shape[1] == count:
        return images
    if images.shape[1] == 4:
        images = images[:, :3] * images[:, 3:] + (1 - images[:, 3:])
    if count == 1:
        return images[:, :1] if bool((images == images[:, :1]).all()) else images
    colour = images.expand(-1, 3, -1, -1)
    return torch.cat([colour, torch.ones_like(colour[:, :1])], 1)[:, :count].contiguous()


def squares(pictures: Sequence[Any], largest: int) -> Tensor:
    """Pictures as a page shows them: whole, on white, `(n, 3, side, side)` in [0, 1]."""
    from PIL import ImageOps

    images = [ImageOps.contain(as_rgb(i), (min(largest, max(i.size)),) * 2) for i in pictures]
    side = max(_SMALLEST_PATCH, *(max(image.size) for image in images))
    return torch.stack([as_pixels(ImageOps.pad(i, (side, side), color="white")) for i in images])
