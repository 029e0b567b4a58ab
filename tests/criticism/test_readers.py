import io
from fractions import Fraction

import numpy as np
import pytest
import torch

from torchgof.criticism.readers import read_samples

X = torch.arange(12.0).view(4, 3)


def saved(save, content):
    buffer = io.BytesIO()
    save(buffer, content)
    return buffer.getvalue()


def npy(content):
    return saved(np.save, content)


def pt(content):
    return saved(lambda file, value: torch.save(value, file), content)


GOOD = {
    "plain.npy": npy(X.numpy()),
    "bytes.NPY": npy(X.byte().numpy()),
    "big-endian-columns.npy": npy(np.asfortranarray(X.numpy().astype(">f4"))),
    "plain.pt": pt(X),
    "parameter.pth": pt(torch.nn.Parameter(X.bfloat16())),
    "dict.pt": pt({"epoch": 3, "samples": X}),
}
HUGE = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
BAD = {
    "empty.npy": (b"", "not a whole .npy"),
    "cut.npy": (npy(X.numpy())[:-5], "not a whole .npy"),
    "huge.npy": (saved(np.lib.format.write_array_header_1_0, HUGE), "over the limit"),
    "archive.npy": (saved(np.savez, X.numpy()), "not a whole .npy"),
    "objects.npy": (npy(np.array([Fraction(1), None])), "Python objects"),
    "words.npy": (npy(np.array(["a", "b"])), "must hold numbers"),
    "nan.npy": (npy(np.array([0, 1, np.nan])), "row 2"),
    "cut.pt": (pt(X)[:-50], "not a whole file"),
    "text.pt": (b"hello", "not a whole file"),
    "object.pt": (pt(Fraction(1)), "fractions.Fraction"),
    "two.pt": (pt({"x": X, "y": X}), "2 arrays"),
    "number.pt": (pt(3), "got none"),
    "table.xlsx": (b"", r"ending in \.npy"),
}


@pytest.mark.parametrize("name", GOOD)
def test_files_give_their_rows(name, tmp_path):
    (tmp_path / name).write_bytes(GOOD[name])
    assert torch.equal(read_samples(tmp_path / name), X)


@pytest.mark.parametrize("name", BAD)
def test_bad_files_are_named_with_the_cause(name, tmp_path):
    content, cause = BAD[name]
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        read_samples(tmp_path / name)
