"""`torchgof embed`."""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from torchgof.cli.options import FEATURES, FORMATS, Weights, named_features
from torchgof.cli.processes import command
from torchgof.cli.terminal import is_speaker, say
from torchgof.features.networks import Network
from torchgof.io.files import replacing
from torchgof.io.readers import ReadOptions
from torchgof.kinds.prepare import File
from torchgof.report.reference import Reference

__all__ = ["embed"]


def embed(
    source: Annotated[Path, Argument(metavar="SOURCE", help=f"Images or texts: {FORMATS}.")],
    features: Annotated[str, Option(metavar="NAME", help=FEATURES)],
    out: Annotated[Path, Option(metavar="FILE", help="The .npy file to write.")],
    weights: Weights = None,
    device: Annotated[str, Option(metavar="D", help="Where to compute, such as cuda.")] = "cpu",
    max_gb: Annotated[
        float, Option(metavar="GB", help="The most memory for one file's numbers.")
    ] = ReadOptions.max_gb,
) -> None:
    """Store the features of images or texts, a row for each, to compare them many times."""
    with command(device) as placement:
        if out.suffix.lower() != ".npy" or out.is_dir():
            raise ValueError(f"--out must name a file that ends in .npy; got {str(out)!r}")
        if out.resolve() == source.resolve():
            raise ValueError(f"--out would replace the source, {source}; name another file")
        network = named_features(features, weights, placement["device"])
        if not isinstance(network, Network):
            raise ValueError("--features must name a network: compare reads a table as it is")
        values = Reference.of(File(source, ReadOptions(max_gb=max_gb)), features=network).points
        if is_speaker():
            with replacing(out) as file:
                np.save(file, values.float().numpy())
        say(f"Wrote {len(values):,} rows of {values.shape[1]:,} features to {out}", stderr=True)
