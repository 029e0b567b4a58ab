"""A header followed by numbers: .npy, .npz and IDX."""

import io
import math
import struct
import warnings
import zipfile
from typing import IO, NamedTuple

import numpy as np

from torchgof.io.readers.keys import choose_key
from torchgof.io.readers.source import Source, count_bytes, whole

__all__ = ["is_idx", "read_idx", "read_npy", "read_npz"]

_IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_LONGEST_NPY_HEADER = 2**14
_CHUNK = 2**20


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype


def read_npy(source: Source) -> np.ndarray:
    """The array in a file from `numpy.save`."""
    with source.open() as stream:
        return _numbers(source, stream, _npy_header(stream), ".npy file")


def read_npz(source: Source) -> np.ndarray:
    """One array of a file from `numpy.savez`. The others are not unpacked."""
    with source.open() as stream:
        headers = {}
        with whole(".npz file"):
            archive = zipfile.ZipFile(stream)
            for name in archive.namelist():
                if name.endswith(".npy"):
                    with archive.open(name) as member:
                        headers[name.removesuffix(".npy")] = _npy_header(member)
        shapes = {
            # Text and objects beside the samples count for as little as scalars.
            key: header.shape if header.dtype.kind in "biufc" else ()
            for key, header in headers.items()
        }
        with archive.open(f"{choose_key(source, shapes)}.npy") as member:
            return _numbers(source, member, _npy_header(member), ".npz file")


def is_idx(source: Source) -> bool:
    """Whether the file starts as IDX does; MNIST's names have no suffix that says so."""
    with source.open() as stream:
        return _starts_idx(stream.read(4))


def read_idx(source: Source) -> np.ndarray:
    """The array in a file of MNIST's format, with its values as they are stored."""
    with source.open() as stream:
        magic = stream.read(4)
        if not _starts_idx(magic) or len(sizes := stream.read(4 * magic[3])) < 4 * magic[3]:
            raise ValueError("it is not a whole IDX file (its header is missing or cut short)")
        shape = struct.unpack(f">{magic[3]}I", sizes)
        header = _Header(shape, False, np.dtype(_IDX_TYPES[magic[2]]))
        return _numbers(source, stream, header, "IDX file")


def _starts_idx(magic: bytes) -> bool:
    return len(magic) == 4 and magic[:2] == b"\0\0" and magic[2] in _IDX_TYPES and magic[3] > 0


def _npy_header(stream: IO[bytes]) -> _Header:
    with whole(".npy file"), warnings.catch_warnings(action="ignore"):
        # A bounded copy, since a header also states its own length.
        start = io.BytesIO(stream.read(_LONGEST_NPY_HEADER))
        if np.lib.format.read_magic(start) == (1, 0):
            header = _Header(*np.lib.format.read_array_header_1_0(start))
        else:
            header = _Header(*np.lib.format.read_array_header_2_0(start))
        if any(size < 0 for size in header.shape):
            raise ValueError(f"its shape is {header.shape}")
        stream.seek(start.tell())
    return header


def _numbers(source: Source, stream: IO[bytes], header: _Header, kind: str) -> np.ndarray:
    """The rest of `stream`, allocated only once it is known to be all there."""
    if header.dtype.hasobject:
        raise ValueError("it holds Python objects, which are unsafe to load")
    if header.dtype.kind not in "biufc":
        raise ValueError(f"it must hold numbers; got values of type {header.dtype}")
    source.check_shape(header.shape, header.dtype.itemsize)
    promised = math.prod(header.shape) * header.dtype.itemsize
    with whole(kind):
        if (found := count_bytes(stream, promised)) != promised:
            follow = f"only {found:,}" if found < promised else "more"
            raise ValueError(f"its header promises {promised:,} bytes, and {follow} follow")
        content = np.empty(promised, np.uint8)
        for start in range(0, promised, _CHUNK):
            content[start : start + _CHUNK] = np.frombuffer(stream.read(_CHUNK), np.uint8)
        values = content.view(header.dtype)
        return values.reshape(header.shape, order="F" if header.fortran_order else "C")
