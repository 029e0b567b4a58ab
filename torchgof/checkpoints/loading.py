"""Loading a checkpoint file into a module."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from torch import nn

from torchgof.checkpoints.ranking import PathLike
from torchgof.io.files import naming
from torchgof.io.weight_files import read_state
from torchgof.runtime.state_dicts import load_state
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["Models", "load_checkpoint"]

M = TypeVar("M", bound=nn.Module)


def load_checkpoint(
    module: M, path: str | os.PathLike[str], *, key: str | None = None, allow_pickle: bool = False
) -> M:
    """Load the weights in a file into `module`, and return it.

    The file is a state dict, bare or nested, a Lightning checkpoint, a safetensors file or a Pyro
    parameter store, from any device; or a folder that `save_pretrained` wrote, also in shards.
    Either side may be wrapped by `DataParallel`,
    `torch.compile` or an adapter such as `from_generator`.

    Args:
        module: The network to load into. It is changed in place.
        path: The checkpoint's file or folder.
        key: The part of the file to load: an entry of a dict, a submodule as in `"generator"`, or a
            subfolder as in `"unet"`.
        allow_pickle: Load a file that holds arbitrary Python objects. They can run any code.

    Returns:
        `module` itself.

    Raises:
        ValueError: If the file is damaged, or lacks a weight, has one too many or has one of
            another shape. `module` is then as it was.

    Examples:
        >>> import pathlib, tempfile
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "gan.pt"
        >>> saved = torch.nn.Linear(8, 2)
        >>> torch.save({"generator": saved.state_dict(), "epoch": 3}, path)
        >>> net = tg.load_checkpoint(torch.nn.Linear(8, 2), path, key="generator")
        >>> torch.equal(net.weight, saved.weight)
        True
    """
    if not isinstance(module, nn.Module):
        raise TypeError(f"a checkpoint loads into an nn.Module; got {type(module).__name__}")
    if key is not None and not isinstance(key, str):
        raise TypeError(f"key must be a string, such as 'generator'; got {key!r}")
    with naming("load", path):
        load_state(module, read_state(Path(path), module.state_dict(), key, allow_pickle), key)
    return module


@dataclass(frozen=True)
class Models:
    """Makes one model at a time, so that memory does not grow with the number of checkpoints."""

    build: Callable[[], nn.Module]
    key: str | None
    allow_pickle: bool
    run: SeededRun

    @contextmanager
    def built(self) -> Iterator[nn.Module]:
        if isinstance(self.build, nn.Module) or not callable(self.build):
            raise TypeError(
                "build_model must be a function or a class that makes the model; "
                f"got an instance of {type(self.build).__name__}"
            )
        with ExitStack() as stack:
            if pyro := sys.modules.get("pyro"):
                # Or Pyro would give each model the parameters of the first with the same names.
                stack.enter_context(pyro.get_param_store().scope())
            with self.run.seed.child("build").as_global():
                model = self.build()
            if not isinstance(model, nn.Module):
                raise TypeError(f"build_model must return an nn.Module; got {type(model).__name__}")
            yield model

    @contextmanager
    def loaded(self, path: PathLike) -> Iterator[nn.Module]:
        """A new model with a checkpoint's weights, on the device to compute on."""
        with self.built() as model:
            load_checkpoint(model, path, key=self.key, allow_pickle=self.allow_pickle)
            yield model.to(self.run.plan.device)
