"""From a checkpoint file to tensors by name. A `ValueError` gives the cause, not the file."""

import importlib
import json
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.distributions import transform_to
from torch.distributions.constraints import Constraint

from torchgof.runtime.state_dicts import State
from torchgof.runtime.torch_messages import is_pickle_protocol, is_torchscript, refused_object

__all__ = ["read_state", "weights_in"]

_NESTS = ("state_dict", "model", "model_state_dict")
_TORCH_CONSTRAINTS = "torch.distributions.constraints"
_PYRO_CONSTRAINTS = "pyro.distributions.constraints"
_SAVED: tuple[str, ...] = ("model.safetensors", "pytorch_model.bin")
_SAVED += ("diffusion_pytorch_model.safetensors", "diffusion_pytorch_model.bin")
_INDEX = ".index.json"
_RAW = "_unconstrained"


class _HoldsPyroObjectError(ValueError):
    """The file may load once Pyro's constraints are let in, which takes importing Pyro."""


def read_state(path: Path, wanted: Collection[str], key: str | None, allow_pickle: bool) -> State:
    """The weights in a file, on the CPU.

    Args:
        wanted: The names in the model, which say whether it keeps Pyro's unconstrained values.
        key: The dotted name of the part to take, from the top or from within the state dict.
    """
    if key is not None and path.is_dir() and weights_in(path / key):
        path, key = path / key, None
    content = _open(_weights_of(path) if path.is_dir() else path, allow_pickle)
    kind = type(content).__name__
    if isinstance(content, list | tuple):
        content = dict(enumerate(content))
    elif isinstance(content, Mapping) and set(content) == {"params", "constraints"}:
        content = dict(_store_entries(content, wanted))
    if key is None:
        nest = content
        while len(names := _nests(nest)) == 1:
            nest = nest[names[0]]
        if names:
            raise ValueError(f"it has weights under each of {names}; choose one with key=")
        if state := dict(_flat(nest)):
            return state
        raise ValueError(f"it holds a {kind} with no weights by name")
    states = [dict(_flat(nest)) for nest in (content, *(content[n] for n in _nests(content)))]
    # A wrapper's name may stand before any step of the key.
    prefix = re.compile("".join(rf"((module|_orig_mod)\.)*?{re.escape(s)}\." for s in _steps(key)))
    for state in states:
        if part := {name[m.end() :]: state[name] for name in state if (m := prefix.match(name))}:
            return part
    parts = sorted({name.split(".")[0] for state in states for name in state if "." in name})
    raise ValueError(f"it has no weights under key={key!r}; its parts are {parts[:12]}")


def weights_in(folder: Path) -> Path | None:
    """The file of weights, or the index of their shards, by a name that Hugging Face gives it."""
    names = (name + index for name in _SAVED for index in (_INDEX, ""))
    return next((folder / name for name in names if (folder / name).is_file()), None)


def _weights_of(folder: Path) -> Path:
    if found := weights_in(folder):
        return found
    parts = sorted(each.name for each in folder.iterdir() if weights_in(each))
    advice = f"; choose one of its parts {parts} with key=" if parts else ""
    raise ValueError(f"it is a folder without model.safetensors or other such weights{advice}")


def _open_shards(index: Path, allow_pickle: bool) -> State:
    try:
        names = sorted(set(json.loads(index.read_text(encoding="utf-8"))["weight_map"].values()))
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{index.name} is no index of shards, with a weight_map") from error
    state: State = {}
    for name in map(str, names):
        if Path(name).name != name or name.endswith(_INDEX) or not (index.parent / name).is_file():
            raise ValueError(f"{index.name} names the shard {name!r}, which is not beside it")
        state |= _flat(_open(index.parent / name, allow_pickle))
    return state


def _steps(key: str) -> list[str]:
    return key.removesuffix(".").split(".")


def _nests(content: Any) -> list[str]:
    """The usual names under which `content` keeps a state dict."""
    entries = content if isinstance(content, Mapping) else {}
    return [name for name in _NESTS if any(_flat(entries.get(name)))]


def _flat(content: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The tensors in nested dicts. Epochs, settings and the like are passed over."""
    if isinstance(content, nn.Module):
        content = content.state_dict()
    for name, value in content.items() if isinstance(content, Mapping) else ():
        if isinstance(value, Tensor) or str(name).endswith("_extra_state"):
            yield f"{prefix}{name}", value
        else:
            yield from _flat(value, f"{prefix}{name}.")


def _store_entries(store: Mapping[str, Any], wanted: Collection[str]) -> Iterator[tuple[str, Any]]:
    """Pyro saves values unconstrained. A `PyroParam` keeps them so, but a plain weight does not."""
    raw = [f".{name.removesuffix(_RAW)}" for name in wanted if name.endswith(_RAW)]
    for saved_as, value in store["params"].items():
        name = saved_as.replace("$$$", ".")
        if any(f".{name}".endswith(own) or own.endswith(f".{name}") for own in raw):
            yield name + _RAW, value.detach()
        else:
            yield name, transform_to(store["constraints"][saved_as])(value.detach())


def _open(path: Path, allow_pickle: bool) -> Any:
    if path.name.endswith(_INDEX):
        return _open_shards(path, allow_pickle)
    with path.open("rb") as file:
        head = file.read(9)
    if head[8:] == b"{" and not head.startswith(b"PK\x03\x04"):
        return _open_safetensors(path)
    if head.startswith(b"version h"):
        raise ValueError("it is a Git LFS pointer; fetch the weights with git lfs pull")
    try:
        return _unpickle(path, allow_pickle, [_TORCH_CONSTRAINTS])
    except _HoldsPyroObjectError:
        pass
    return _unpickle(path, allow_pickle, [_TORCH_CONSTRAINTS, _PYRO_CONSTRAINTS])


def _open_safetensors(path: Path) -> State:
    from safetensors import SafetensorError
    from safetensors.torch import load_file

    try:
        return load_file(path, device="cpu")
    except SafetensorError as error:
        raise ValueError(f"it is not a whole safetensors file ({error})") from error


def _unpickle(path: Path, allow_pickle: bool, constraint_modules: list[str]) -> Any:
    """Beyond tensors and plain types, only the constraints of a parameter store are let in."""
    constraints = {
        value
        for module in constraint_modules
        for value in vars(importlib.import_module(module)).values()
        if isinstance(value, type) and issubclass(value, Constraint)
    }
    # Leaving the block withdraws all that it lists, so it must not list the user's own.
    extra: list[Any] = list(constraints.difference(torch.serialization.get_safe_globals()))
    with (
        path.open("rb") as file,
        torch.serialization.safe_globals(extra),
        warnings.catch_warnings(action="ignore"),
    ):
        try:
            return torch.load(file, map_location="cpu", weights_only=not allow_pickle)
        except Exception as error:  # a damaged pickle can raise nearly anything
            of_pyro = (refused_object(error) or "").startswith("pyro.distributions.")
            kind = _HoldsPyroObjectError if of_pyro else ValueError
            raise kind(_why_not_loaded(error)) from error


def _why_not_loaded(error: Exception) -> str:
    advice = "which can run code when it is loaded; if you trust the file, set allow_pickle=True"
    if name := refused_object(error):
        return f"it holds a Python object ({name}), {advice}"
    if is_pickle_protocol(error):
        return f"it was saved with a pickle_protocol above 3, {advice}"
    if is_torchscript(error):
        return f"it holds a TorchScript program, {advice}"
    if isinstance(error, ImportError | AttributeError):
        return f"it holds a Python object whose code is missing: {error}"
    return "it is not a whole file from torch.save or safetensors"
