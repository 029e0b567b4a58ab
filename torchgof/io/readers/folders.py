"""Folders and archives of images."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from torchgof.io.files import naming, natural_order
from torchgof.io.pictures import Pictures
from torchgof.io.readers.albums import Album, open_album
from torchgof.io.readers.source import OptionNeededError, Source, whole
from torchgof.runtime.errors import listed

__all__ = ["read_images", "read_pictures"]

_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "WEBP", "PPM", "AVIF")
_SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".bmp", ".gif", ".tif", ".tiff", ".webp"),
    *(".ppm", ".pgm", ".pbm", ".pnm", ".avif"),
)


def read_images(source: Source) -> Tensor:
    """The images in and below a folder, as `(n, channels, height, width)` in [0, 1].

    There is one channel if every pixel of every image is grey, and else three.
    """
    files = _ImageFiles.of(source)
    count = f"its {len(files.sizes):,} images"
    source.check_bytes(4 * files.channels * sum(w * h for w, h in files.sizes.values()), count)
    images: list[np.ndarray] = []
    transparent = []
    for name in files.sizes:
        image, opaque = files.upright(name)
        pixels = np.atleast_3d(np.asarray(image)).transpose(2, 0, 1)
        if images and pixels.shape[1:] != images[0].shape[1:]:
            first, other = ("{2}x{1}".format(*each.shape) for each in (images[0], pixels))
            raise OptionNeededError(
                f"its images must have one size; {next(iter(files.sizes))} is {first}, but {name} "
                f"is {other}. Resize them, or compare them by --features"
            )
        pixels = pixels[:1] if (pixels == pixels[0]).all() else pixels
        images.append(pixels if image.mode == "F" else pixels / np.float32(255))
        transparent += [] if opaque else [name]
    if transparent:
        source.notes.append(f"put a white background behind {listed(transparent)}")
    result = np.empty((len(images), *max(each.shape for each in images)), np.float32)
    for row in reversed(result):
        row[:] = images.pop()
    return torch.from_numpy(result)


def read_pictures(source: Source) -> Pictures:
    """The same images, of any sizes, to be opened one at a time."""
    files = _ImageFiles.of(source)
    source.check_bytes(4 * 3 * max(w * h for w, h in files.sizes.values()), "one of its images")

    def load(name: str) -> Any:
        with naming("read", source.path):
            return files.upright(name)[0]

    return Pictures(load, list(files.sizes))


@dataclass(frozen=True, eq=False)
class _ImageFiles:
    album: Album
    sizes: dict[str, tuple[int, int]]
    """By relative path, in natural order (2 before 10), whatever order the file system has."""
    channels: int
    wide_white: int
    """The white of 32-bit TIFFs, which no header states: the least that holds them all."""

    @classmethod
    def of(cls, source: Source) -> Self:
        """From the headers, so that nothing is decoded for a folder that is over the limit."""
        album, sizes, channels, brightest = open_album(source), {}, 1, 0
        for name in _image_names(source, album):
            with _opened(album, name) as image:
                sizes[name] = image.size
                channels = 3 if image.mode == "P" or len(image.getbands()) > 2 else channels
                if (
                    _is_wide(image)
                    and 4 * image.width * image.height <= source.options.max_gb * 1e9
                ):
                    brightest = max(brightest, image.getextrema()[1])
        source.files = list(sizes)
        return cls(album, sizes, channels, 2**8 - 1 if brightest < 2**8 else 2**16 - 1)

    def upright(self, name: str) -> tuple[Any, bool]:
        """An image in RGB, or if it is deep grey in floats up to one; and whether it is opaque."""
        from PIL import Image, ImageOps

        with _opened(self.album, name) as file:
            image = ImageOps.exif_transpose(file)
            if image.mode.startswith(("I", "F")):  # which `convert` would clip to 8 bits
                white = 1 if image.mode == "F" else self.wide_white if _is_wide(file) else 2**16 - 1
                values = np.asarray(image, np.float32)
                if not (values.min() >= 0 and values.max() <= white):
                    raise ValueError(f"its pixels must be in [0, {white}]")
                return Image.fromarray(values / np.float32(white)), True
            image = image.convert("RGBA" if image.has_transparency_data else "RGB")
            opaque = image.mode == "RGB" or image.getchannel("A").getextrema()[0] == 255
            if not opaque:
                image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image)
            return image.convert("RGB"), opaque


def _is_wide(image: Any) -> bool:
    return bool(image.format == "TIFF" and image.mode == "I")


def _image_names(source: Source, album: Album) -> list[str]:
    found = sorted(album.entries, key=lambda entry: natural_order(entry[0]))
    is_image = {name: visible and name.lower().endswith(_SUFFIXES) for name, visible in found}
    skipped = [name for name in is_image if not is_image[name]]
    if len(skipped) == len(is_image):
        others = f", only {listed(skipped)}" if skipped else ""
        raise ValueError(f"it holds no images ({', '.join(_FORMATS)}){others}")
    if skipped:
        source.notes.append(f"skipped what is hidden, repeated or no image: {listed(skipped)}")
    return [name for name in is_image if is_image[name]]


@contextmanager
def _opened(album: Album, name: str) -> Iterator[Any]:
    from PIL import Image

    try:
        with (
            album.open(name) as file,
            warnings.catch_warnings(action="ignore"),
            whole("image that can be used"),
            Image.open(file, formats=_FORMATS) as image,
        ):
            # A phone's JPEG (MPO) carries a preview as a second frame.
            if image.format != "MPO" and getattr(image, "is_animated", False):
                raise ValueError("it has several frames")
            yield image
    except (ValueError, PermissionError) as error:
        raise ValueError(f"{name}: {error}") from error
