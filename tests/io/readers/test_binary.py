import gzip
import io
import json
import struct
import tracemalloc
import warnings
import zipfile
from fractions import Fraction

import numpy as np
import pytest
import safetensors.torch
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from torchgof.io.readers import ReadOptions, read_samples

X = torch.arange(12.0).view(4, 3)
LABELS = torch.arange(4)
QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=40)


def saved(save, *content, **named):
    buffer = io.BytesIO()
    save(buffer, *content, **named)
    return buffer.getvalue()


def npy(content):
    return saved(np.save, content)


def npy_header(*shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header)


def pt(content, zipped=True):
    return saved(lambda file: torch.save(content, file, _use_new_zipfile_serialization=zipped))


def idx_header(code, *shape):
    return struct.pack(f">HBB{len(shape)}I", 0, code, len(shape), *shape)


def idx(array, code=0x0D, dtype=">f4"):
    return idx_header(code, *array.shape) + np.asarray(array).astype(dtype).tobytes()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def safetensors_header(*shape):
    entry = {"dtype": "F32", "shape": shape, "data_offsets": [0, 4 * int(np.prod(shape))]}
    header = json.dumps({"x": entry}).encode()
    return struct.pack("<Q", len(header)) + header


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("binary")

    def read(name, content, **options):
        (folder / name.partition(":")[0]).write_bytes(content)
        return read_samples(folder / name, ReadOptions(**options))

    return read


WRITERS = {
    "a.npy": npy,
    "a.npy.gz": lambda a: gzip.compress(npy(a), mtime=0),
    "a.npz": lambda a: saved(np.savez, a),
    "packed.npz": lambda a: saved(np.savez_compressed, a),
    "a.pt": lambda a: pt(torch.tensor(a)),
    "legacy.pt": lambda a: pt(torch.tensor(a), zipped=False),
    "a.safetensors": lambda a: safetensors.torch.save({"x": torch.tensor(a)}),
    "t10k-images-idx3-ubyte": idx,
    "t10k-images-idx3-ubyte.gz": lambda a: gzip.compress(idx(a), mtime=0),
}
CHECKSUMMED = ("a.npy.gz", "a.npz", "packed.npz", "a.pt", "t10k-images-idx3-ubyte.gz")
GOOD = {
    "bytes.NPY": npy(X.byte().numpy()),
    "big-endian-columns.npy": npy(np.asfortranarray(X.numpy().astype(">f4"))),
    "parameter.pth": pt(torch.nn.Parameter(X.bfloat16())),
    "sparse.pt": pt(X.to_sparse()),
    "dict.pt": pt({"epoch": 3, "samples": X}),
    "picked.pt:run.fake": pt({"run": {"real": -X, "fake": X}}),
    "picked.npz:b": saved(np.savez, a=-X, b=X),
    "picked.safetensors:b": safetensors.torch.save({"a": -X, "b": X.half()}),
    "no-suffix": idx(X, 0x08, "u1"),
    "shorts.bin": gzip.compress(idx(X, 0x0B, ">i2")),
}
LABELLED = {
    "a.npz": saved(np.savez, labels=LABELS, x=X, seed=3, names=np.array([None, "a"])),
    "a.pt": pt((X, LABELS)),
    "a.safetensors": safetensors.torch.save({"labels": LABELS, "x": X}),
}
BAD = {
    "archive.npy": (saved(np.savez, X), "not a whole .npy"),
    "appended.npy": (npy(X) * 2, "more follow"),
    "objects.npy": (npy(np.array([Fraction(1), None])), "Python objects"),
    "objects.npz": (saved(np.savez, np.array([Fraction(1), None])), "Python objects"),
    "words.npy": (npy(np.array(["a", "b"])), "must hold numbers"),
    "nan.npy": (npy(np.array([0, 1, np.nan])), "row 2"),
    "text.pt": (b"hello", "not a whole file"),
    "object.pt": (pt(Fraction(1)), "fractions.Fraction"),
    "meta.pt": (pt(X.to("meta")), "no values"),
    "number.pt": (pt(3), "got none"),
    "two.pt": (pt({"x": X, "y": X}), "'x', 'y'.*two.pt:x"),
    "two.npz": (saved(np.savez, x=X, y=X), "'x', 'y'.*two.npz:x"),
    "misspelt.npz:z": (saved(np.savez, x=X, y=X), "no array 'z'; its keys are 'x', 'y'"),
    "table.ods": (b"", r"ending in \.npy"),
}
PROMISES = {
    "a.npy": lambda n: npy_header(n, 1000),
    "a.npz": lambda n: zipped({"x.npy": npy_header(n, 1000)}),
    "a.idx": lambda n: idx_header(0x08, n, 1000),
    "a.gz": lambda n: gzip.compress(idx_header(0x08, n, 1000) + bytes(10**7)),
    "a.safetensors": lambda n: safetensors_header(n, 1000),
    "legacy.pt": lambda n: pt(torch.zeros(70_000), zipped=False).replace(
        b"J" + struct.pack("<i", 70_000), b"\x8a\x08" + struct.pack("<q", 1000 * n)
    ),
}


@pytest.mark.parametrize("name", GOOD)
def test_files_give_their_rows(name, read):
    assert torch.equal(read(name, GOOD[name]), X)


@pytest.mark.parametrize("name", LABELLED)
def test_labels_are_skipped_with_a_warning(name, read):
    with pytest.warns(UserWarning, match=f"{name}: read .* and skipped '(labels|1)'"):
        assert torch.equal(read(name, LABELLED[name]), X)


@pytest.mark.parametrize("name", BAD)
def test_bad_files_are_named_with_the_cause(name, read):
    content, cause = BAD[name]
    with pytest.raises(ValueError, match=f"{name.partition(':')[0]}.*{cause}"):
        read(name, content)


@pytest.mark.parametrize("rows", [10**5, 10**9])
@pytest.mark.parametrize("name", PROMISES)
def test_empty_promises_allocate_nothing(name, rows, read, monkeypatch):
    content = PROMISES[name](rows)
    monkeypatch.setattr(torch, "load", lambda *_, **__: pytest.fail("torch was left to allocate"))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{name}.*(over the limit|not a whole)"):
            read(name, content)
        assert tracemalloc.get_traced_memory()[1] < 3e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", WRITERS)
def test_the_limit_holds_and_can_be_raised(name, read):
    content = WRITERS[name](np.zeros((500, 500), np.float32))
    with pytest.raises(ValueError, match=f"{name}.* 0.001 GB, over the limit.*--max-gb"):
        read(name, content, max_gb=0.0009)
    assert read(name, content, max_gb=0.0011).shape == (500, 500)


def test_the_limit_counts_an_expanded_tensor_in_full(read):
    with pytest.raises(ValueError, match="over the limit"):
        read("a.pt", pt(torch.zeros(1, 1).expand(10**6, 10**6)))


@pytest.mark.parametrize("name", WRITERS)
@settings(QUICK, max_examples=15)
@given(
    arrays.arrays(
        np.float32,
        arrays.array_shapes(min_side=2, max_side=4),
        elements={"allow_nan": False, "allow_infinity": False},
    ),
    st.data(),
)
def test_a_whole_file_is_read_and_any_part_of_it_is_refused(name, read, array, data):
    content = WRITERS[name](array)
    assert np.array_equal(read(name, content), array)
    with pytest.raises(ValueError, match=name):
        read(name, content[: data.draw(st.integers(0, 999)) * len(content) // 1000])


@pytest.mark.parametrize("name", WRITERS)
@QUICK
@given(st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_file_gives_rows_or_the_documented_error(name, read, changes):
    content = bytearray(WRITERS[name](X.numpy()))
    for position, byte in changes:
        content[position % len(content)] = byte
    try:
        with warnings.catch_warnings(action="ignore"):
            outcome = read(name, content)
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert name in outcome
    else:
        assert torch.equal(outcome, X) if name in CHECKSUMMED else outcome.isfinite().all()
