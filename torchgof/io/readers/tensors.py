"""Torch's files: .pt and .safetensors."""

import mmap
import pickletools
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from typing import IO, Any

import torch
from torch import Tensor

from torchgof.io.readers.keys import choose_key
from torchgof.io.readers.source import Source, count_bytes, whole
from torchgof.runtime.torch_messages import is_pickle_protocol, refused_object

__all__ = ["read_pt", "read_safetensors"]

_PT = "file from torch.save"
_DEEPEST = 4
_PICKLES_BEFORE_STORAGES = 4


def read_pt(source: Source) -> Tensor:
    """A tensor in a file from `torch.save`: by itself, or in dicts and lists."""
    with source.path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        if file.peek(2)[:2] == b"PK":
            _check_archive(source, file)
        else:
            _check_legacy(source, file)
        file.seek(0)
        try:
            with torch.sparse.check_sparse_tensor_invariants():
                content = torch.load(file, map_location="cpu", weights_only=True)
        except Exception as error:  # a damaged pickle can raise nearly anything
            if name := refused_object(error):
                raise ValueError(
                    f"it holds a Python object ({name}), which is unsafe to load; "
                    "save a plain tensor"
                ) from error
            if is_pickle_protocol(error):
                raise ValueError(
                    "its pickle_protocol is unsafe to load; save it with the default one"
                ) from error
            raise ValueError(f"it is not a whole {_PT}") from error
    tensors = dict(_tensors(content))
    tensor = tensors[choose_key(source, {key: each.shape for key, each in tensors.items()})]
    if tensor.is_meta:
        raise ValueError("its tensor is on the meta device, so it has no values")
    # An expanded or sparse tensor is far larger than its file.
    source.check_shape(tensor.shape, tensor.element_size())
    return tensor.dequantize() if tensor.is_quantized else tensor


def read_safetensors(source: Source) -> Tensor:
    """One tensor of a .safetensors file. The others are not loaded."""
    from safetensors import safe_open

    source.path.open("rb").close()  # safetensors reports any failure to open as a missing file
    with whole(".safetensors file"):
        opened = safe_open(source.path, framework="pt")
    with opened as file:
        keys = file.keys()
        shapes = {key: file.get_slice(key).get_shape() for key in keys}
        key = choose_key(source, shapes)
        source.check_shape(shapes[key], 8 if file.get_slice(key).get_dtype().endswith("64") else 4)
        with whole(".safetensors file"):
            return file.get_tensor(key).clone()  # or it would change with the mapped file


def _tensors(content: Any, keys: tuple[str, ...] = ()) -> Iterator[tuple[str, Tensor]]:
    if isinstance(content, Tensor) and not content.is_nested:
        yield ".".join(keys), content
    elif isinstance(content, Mapping | list | tuple) and len(keys) < _DEEPEST:
        for key, value in content.items() if isinstance(content, Mapping) else enumerate(content):
            yield from _tensors(value, (*keys, str(key)))


def _check_archive(source: Source, file: IO[bytes]) -> None:
    """Torch allocates what the archive's directory promises, and verifies no checksum."""
    with whole(_PT):
        archive = zipfile.ZipFile(file)
    source.check_bytes(sum(entry.file_size for entry in archive.infolist()), "its tensors")
    with whole(_PT):
        for entry in archive.infolist():
            if entry.CRC or entry.compress_type:  # torch can be told to write no checksums
                with archive.open(entry) as member:
                    if count_bytes(member, entry.file_size) != entry.file_size:
                        raise ValueError(f"{entry.filename} is cut short")


def _check_legacy(source: Source, file: IO[bytes]) -> None:
    """Before version 1.6, a storage's length is the last integer before its persistent id."""
    size, last, longest = count_bytes(file, 0), 0, 0
    source.check_bytes(size, "its tensors")
    with whole(_PT), mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
        pickles: Any = mapped
        for _ in range(_PICKLES_BEFORE_STORAGES):
            for opcode, argument, _position in pickletools.genops(pickles):
                if opcode.name.startswith(("BININT", "LONG1")) and isinstance(argument, int):
                    last = argument
                elif opcode.name == "BINPERSID":
                    longest = max(longest, last)
        if longest > size:
            raise ValueError(f"it promises {longest:,} numbers in {size:,} bytes")
