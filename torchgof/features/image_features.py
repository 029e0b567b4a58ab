"""Features of images from a torchvision network, whose weights are never downloaded."""

import difflib
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from torchgof.features.networks import Network
from torchgof.io.files import naming
from torchgof.io.pictures import as_pixels
from torchgof.io.weight_files import read_state
from torchgof.kinds.image import as_images
from torchgof.kinds.ranges import checked_range
from torchgof.runtime.seeds import Seed
from torchgof.runtime.state_dicts import load_state

__all__ = ["ImageFeatures"]

_HEADS = ("fc", "classifier", "heads", "head")
_SIDE_HEADS = ("AuxLogits", "aux1", "aux2")
# Enlarged images take far more memory in the network than their rows do.
_BATCH_SIZE = 32


class ImageFeatures(Network):
    """What a torchvision classifier computes before its last layer: `(n, *image)` to `(n, d)`.

    Images are made RGB, resized whole to the size that the network was trained at, and normalised
    as it expects. They may be grey, RGB or RGBA, with channels first or last, or flat squares;
    or a list of PIL images of any sizes.

    Args:
        name: A classification network in `torchvision.models`, such as `"resnet18"`.
        weights: A checkpoint of it, with any last layer or none. By default, torchvision's own
            weights from the torch hub cache.
        value_range: The values of black and of white. `criticise` takes it from the real data.

    Raises:
        ValueError: If torchvision has no classifier of that name.
        FileNotFoundError: If there are no weights on disk. They are never downloaded.

    Examples:
        >>> features = ImageFeatures("resnet18", weights="resnet18.pth")  # doctest: +SKIP
        >>> tg.criticise(images, model, features=features)  # doctest: +SKIP
    """

    mean: Tensor
    std: Tensor

    def __init__(
        self,
        name: str,
        *,
        weights: str | os.PathLike[str] | None = None,
        value_range: tuple[float, float] | None = None,
    ) -> None:
        super().__init__()
        self.name, self.value_range = name.lower(), checked_range(value_range)
        path, preset = _find_weights(self.name, weights)
        self.size, self.interpolation = preset.crop_size[0], preset.interpolation.value
        self.network = _headless(self.name, self.size, path).eval().requires_grad_(False)
        for statistic in ("mean", "std"):
            self.register_buffer(statistic, torch.tensor(getattr(preset, statistic)).view(3, 1, 1))

    def forward(self, rows: Tensor | Sequence[Any]) -> Tensor:
        """Compute the features, `(n, d)`.

        Args:
            rows: A tensor of n images, or a list of PIL images.

        Raises:
            ValueError: If the rows are not images, or are a tensor while `value_range` is unknown.
        """
        if not isinstance(rows, Tensor):
            images = (self._placed(as_pixels(picture)[None]) for picture in self._pictures(rows))
            return self.network(torch.cat([self._prepared(image) for image in images]))
        if self.value_range is None:
            raise ValueError(
                "ImageFeatures needs a value_range, such as (0, 1), unless it is itself the "
                "features of criticise: a guess for each batch would put them on different scales"
            )
        black, white = self.value_range
        pixels = as_images(rows, f"the rows for the features of {self.name}")
        # Not clamped, so that samples beyond the range of the data still differ from them.
        pixels = (pixels[:, :3].to(self.mean.dtype) - black) / (white - black)
        return torch.cat([self.network(self._prepared(part)) for part in pixels.split(_BATCH_SIZE)])

    def _prepared(self, pixels: Tensor) -> Tensor:
        # No crop, which would hide whatever a model gets wrong at the border.
        size = (self.size, self.size)
        resized = nn.functional.interpolate(pixels, size, mode=self.interpolation, antialias=True)
        return (resized - self.mean) / self.std


def _find_weights(name: str, given: str | os.PathLike[str] | None) -> tuple[Path, Any]:
    """The file to load, and the preprocessing that its weights were trained with."""
    from torchvision import models

    names = models.list_models(module=models)
    if name not in names:
        nearest = difflib.get_close_matches(name, names, n=1, cutoff=0)[0]
        raise ValueError(
            f"features must name a torchvision classification network; got {name!r}. "
            f"The nearest is {nearest!r}"
        )
    releases = models.get_model_weights(name)
    by_file = {each.url.rpartition("/")[2]: each for each in (releases.DEFAULT, *releases)}
    if given is not None:
        return Path(given), by_file.get(Path(given).name, releases.DEFAULT).transforms()
    cache = Path(torch.hub.get_dir()) / "checkpoints"
    for file, release in by_file.items():
        if (cache / file).is_file():
            return cache / file, release.transforms()
    raise FileNotFoundError(
        f"there are no weights for {name}, and torchvision's are never downloaded: save "
        f"{releases.DEFAULT.url} as {cache / next(iter(by_file))}, or name a file with --weights "
        f"or torchgof.integrations.torchvision.ImageFeatures({name!r}, weights=...)"
    )


def _headless(name: str, size: int, path: Path) -> nn.Module:
    from torchvision import models

    # The settings that torchvision uses when it loads these networks' weights itself.
    options: dict[str, Any] = {"image_size": size} if name.startswith("vit_") else {}
    if name in ("inception_v3", "googlenet"):
        options = {"aux_logits": False, "init_weights": False, "transform_input": True}
    with Seed(0).as_global():
        network = models.get_model(name, weights=None, **options)
    *_, head = (
        place
        for place, layer in network.named_modules()
        if place.partition(".")[0] in _HEADS and isinstance(layer, nn.Linear | nn.Conv2d)
    )
    network.set_submodule(head, nn.Identity())
    # A classifier of one layer may be any module in a fine-tuned network.
    dropped = "|".join(map(re.escape, (head, *_SIDE_HEADS)))
    unused = re.compile(rf"((module|_orig_mod|model|net)\.)*({dropped})\.")
    with naming("load", path):
        state = read_state(path, (), None, allow_pickle=False)
        load_state(network, {_modern(k): v for k, v in state.items() if not unused.match(k)})
    return network


def _modern(name: str) -> str:
    """The published DenseNets date from when a layer could be called `norm.1`."""
    return re.sub(r"(denselayer\d+\.(?:norm|conv))\.([12])\.", r"\1\2.", name)
