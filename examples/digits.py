"""What the MNIST scripts share: their settings, their images and their pages."""

from collections import Counter
from pathlib import Path
from typing import Literal, NamedTuple

import torch
from pydantic import Field, PositiveFloat, PositiveInt
from settings import ScriptSettings
from torch import Tensor

import torchgof as tg
from torchgof.io.digits import load_labelled_digits
from torchgof.io.files import write_atomically
from torchgof.io.readers import read_samples
from torchgof.report.pages.report import render


class Settings(ScriptSettings):
    """The keys that every MNIST config has."""

    dataset: Literal["digits", "mnist", "fashion-mnist"]
    folder: Path | None = None
    download: bool
    n_train: PositiveInt | None = None
    n_test: int = Field(ge=2)
    epochs: PositiveInt
    batch_size: int = Field(ge=2)
    lr: PositiveFloat


class Split(NamedTuple):
    """Images `(n, 1, 28, 28)` in [0, 1], and their labels."""

    images: Tensor
    labels: Tensor

    def take(self, rows: Tensor | slice) -> "Split":
        """Some of the images, with their labels."""
        return Split(self.images[rows], self.labels[rows])


def load(settings: Settings) -> tuple[Split, Split]:
    """Training images and held-out ones, each in random order."""
    if (settings.dataset == "digits") != (settings.folder is None):
        raise SystemExit("dataset=mnist and dataset=fashion-mnist go together with folder=...")
    if settings.folder is None:
        digits = Split(*load_labelled_digits(settings.seed))
        if settings.n_test > len(digits.labels) // 2:
            raise SystemExit("n_test must leave half of the 5,000 bundled digits for training")
        train, test = digits.take(slice(settings.n_test, None)), digits
    else:
        train, test = (_read(settings, settings.folder, train) for train in (True, False))
    return train.take(slice(settings.n_train)), test.take(slice(settings.n_test))


def batches(images: Tensor, size: int) -> Tensor:
    """One epoch of whole batches, in random order."""
    size = min(size, len(images))
    order = torch.randperm(len(images))[: len(images) // size * size]
    return images[order.view(-1, size)]


def show(report: tg.Report, title: str, page: Path, labels: Tensor, curve: list[float]) -> None:
    """Print a report with the labels of its missing images, and save it as HTML and JSON."""
    counts = dict(Counter(labels[report.missing].tolist()).most_common())
    write_atomically(page, render(report, title=title, curve=curve))
    report.save(page.with_suffix(".json"))
    print(f"\n{title}\n{report}\nLabels of report.missing: {counts}\nReport: {page}\n")


def _read(settings: Settings, folder: Path, train: bool) -> Split:
    """From a flat folder of gzipped IDX files, or else in torchvision's own layout."""
    part, folder = "train" if train else "t10k", folder.expanduser()
    files = folder / f"{part}-images-idx3-ubyte.gz", folder / f"{part}-labels-idx1-ubyte.gz"
    try:
        if files[0].exists():
            pixels, labels = map(read_samples, files)
        else:
            from torchvision.datasets import MNIST, FashionMNIST

            kind = MNIST if settings.dataset == "mnist" else FashionMNIST
            dataset = kind(folder, train=train, download=settings.download)
            pixels, labels = dataset.data, dataset.targets
    except (OSError, RuntimeError, ValueError) as error:
        reason = str(error).replace("download=True", "download=true")
        raise SystemExit(f"cannot load {settings.dataset} from {folder}: {reason}") from error
    order = torch.randperm(len(pixels), generator=torch.Generator().manual_seed(settings.seed))
    return Split(pixels.reshape(-1, 1, 28, 28) / 255, labels.long()).take(order)
