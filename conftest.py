"""Settings shared by the tests and the docstring examples."""

import gc
import os

import matplotlib
import pytest
import torch

import torchgof

# The libraries under test hold millions of objects, which each full collection has to visit.
gc.set_threshold(100_000)
matplotlib.use("Agg")
if "PYTEST_XDIST_WORKER" in os.environ:
    torch.set_num_threads(1)


@pytest.fixture(autouse=True)
def _seeded(doctest_namespace: dict[str, object]) -> None:
    doctest_namespace.update(torch=torch, tg=torchgof)
    torch.manual_seed(0)
