from contextlib import nullcontext

import numpy as np
import pytest
import torch
from PIL import Image
from torch.utils.data import (
    BatchSampler,
    DataLoader,
    IterableDataset,
    RandomSampler,
    StackDataset,
    Subset,
    SubsetRandomSampler,
    TensorDataset,
)

import torchgof as tg
from torchgof.kinds.prepare import prepare

N = 600
X = torch.arange(2.0 * N).view(N, 2)
LABELLED = TensorDataset(X, torch.arange(N) // 60)


class Stream(IterableDataset):
    def __iter__(self):
        return ((row, 0) for row in X.tolist())


def listed(items):
    return Subset(items, range(len(items)))


SOURCES = {
    "tensor": X,
    "labelled": LABELLED,
    "unlabelled": listed(X),
    "lists of NumPy floats": listed([list(row) for row in X.numpy()]),
    "lists of tensors": listed([list(row) for row in X]),
    "unbatched with a collate": DataLoader(X + 9, None, collate_fn=lambda row: row - 9),
    "dicts": StackDataset(label=X[:, 0], image=X),
    "loader": DataLoader(LABELLED, 64, shuffle=True, drop_last=True),
    "unbatched loader": DataLoader(LABELLED, None),
    "loader of lists": DataLoader(X.tolist(), 64),
    "own collate": DataLoader(X / 2, 64, collate_fn=lambda rows: 2 * torch.stack(rows)),
    "sampler of batches": DataLoader(LABELLED, None, sampler=BatchSampler(range(N), 64, False)),
    "stream": Stream(),
    "loader of a stream": DataLoader(Stream(), 64),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_row_is_read_without_its_label(kind):
    rows = prepare(SOURCES[kind], "data")
    assert torch.equal(rows.values, X)
    assert (rows.indices.tolist(), rows.total) == (list(range(N)), N)


@pytest.mark.parametrize("kind", SOURCES)
def test_a_subset_is_spread_over_the_source_and_keeps_its_indices(kind):
    rows = prepare(SOURCES[kind], "data", limit=100)
    assert torch.equal(rows.values, X[rows.indices])
    assert (len(rows.indices.unique()), rows.total) == (100, N)
    standard_error = N / (12 * 100) ** 0.5
    assert abs(rows.indices.float().mean() - N / 2) < 4 * standard_error


def test_a_loaders_sampler_limits_its_rows():
    rows = prepare(DataLoader(LABELLED, 2, sampler=SubsetRandomSampler([9, 5, 7])), "data")
    assert torch.equal(rows.values, X[[5, 7, 9]])


@pytest.mark.parametrize(
    "build",
    [
        lambda g: DataLoader(LABELLED, 64, shuffle=True),
        lambda g: DataLoader(LABELLED, 64, shuffle=True, generator=g),
        lambda g: DataLoader(
            LABELLED, batch_sampler=BatchSampler(RandomSampler(LABELLED, generator=g), 64, False)
        ),
    ],
)
def test_reading_leaves_the_order_of_training_as_it_was(build):
    def first_batch(read):
        torch.manual_seed(1)
        loader = build(torch.Generator().manual_seed(2))
        if read:
            prepare(loader, "data")
        return next(iter(loader))[0]

    assert torch.equal(first_batch(read=True), first_batch(read=False))


def test_pil_images_become_channels_first_in_the_unit_range():
    pixels = np.random.default_rng(0).integers(256, size=(3, 5, 4, 3), dtype=np.uint8)
    rows = prepare(listed([(Image.fromarray(image), 0) for image in pixels]), "data")
    assert torch.equal(rows.values, torch.from_numpy(pixels).permute(0, 3, 1, 2) / 255)


def test_a_report_counts_the_rows_used_and_indexes_the_dataset():
    data = torch.cat([torch.randn(400), torch.randn(200) + 9])
    loader = DataLoader(TensorDataset(data), 32, shuffle=True)
    report = tg.criticise(loader, listed(torch.randn(150)), n_samples=120, seed=0)
    assert min(report.missing) >= 400
    assert report.to_dict()["data"] == {"used": 120, "total": 600}
    assert "120 real rows (drawn at random from 600)" in str(report)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (listed([]), "at least 2 rows"),
        (listed([torch.zeros(2), torch.zeros(3)]), r"one shape; got \(2,\) and \(3,\)"),
        (StackDataset(a=X, b=X), r"keys \['a', 'b'\]"),
        (listed([0.0, float("inf")]), "finite.*row 1"),
    ],
)
def test_bad_datasets_name_their_cause(source, message):
    with pytest.raises(ValueError, match=message):
        prepare(source, "data")


@pytest.mark.parametrize(
    ("item", "row", "warning"),
    [
        ([[1.0, 2.0], [3.0, 4.0]], [[1, 2], [3, 4]], None),
        ((1.5, 1, 2.5), [1.5, 1, 2.5], None),
        ((0.5, 1), 0.5, None),
        (([0.5, 2.0], [0, 1]), [0.5, 2], None),
        ((0.5, 2.0), [0.5, 2], "taken for one row"),
        ((7, 1), 7, r"taken for \(input, label\)"),
        ((torch.tensor(7), torch.ones(3)), 7, r"seems to yield \(label, input\)"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_plain_sequences_are_told_from_labelled_items(item, row, warning):
    with pytest.warns(UserWarning, match=warning) if warning else nullcontext():
        assert prepare(listed([item, item]), "data").values.tolist() == [row, row]


def test_an_unbatched_stream_says_how_it_is_read():
    with pytest.warns(UserWarning, match="taken for a batch"):
        prepare(DataLoader(Stream(), None), "data")
