"""Two real processes on loopback."""

import json
import subprocess
import sys

import pytest
import torch

import torchgof as tg
from tests.distributed import ranks
from tests.distributed.launch import ENVIRONMENT

# On one worker, so that the processes are started once.
pytestmark = [pytest.mark.example, pytest.mark.xdist_group("ranks")]


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    commands = ([sys.executable, ranks.__file__, str(rank), folder] for rank in range(2))
    processes = [subprocess.Popen(command, env=ENVIRONMENT) for command in commands]
    try:
        assert [process.wait(timeout=240) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in range(2)]


def assert_alike(actual, expected, rounding):
    if isinstance(expected, dict):
        assert actual.keys() == expected.keys()
        # The combined statistic magnifies rounding errors in float32. Its p-value is compared.
        keys = [key for key in expected if not key.startswith("combined_")]
        actual, expected = [actual[key] for key in keys], [expected[key] for key in keys]
    if isinstance(expected, list):
        for pair in zip(actual, expected, strict=True):
            assert_alike(*pair, rounding)
    elif isinstance(expected, float):
        assert actual == pytest.approx(expected, rel=1e-6, abs=rounding)
    else:
        assert actual == expected


@pytest.mark.parametrize("name", ranks.calls())
def test_both_ranks_get_the_result_of_one_process(found, name):
    call, arguments = ranks.calls()[name]
    assert found[0]["results"][name] == found[1]["results"][name]
    # The joint view's kernels are in float32 for any data, and two ranks add them in another order.
    rounding = torch.finfo(torch.float32).eps if name in ("vectors", "batches given") else 1e-12
    assert_alike(found[0]["results"][name], call(*arguments, seed=3).to_dict(), rounding)


def test_ranks_whose_networks_differ_take_the_first_one_s(found):
    for alone, together in (rank["unlike"] for rank in found):
        assert together == pytest.approx(alone, rel=1e-5)


def test_a_leaderboard_of_images_in_several_units_keeps_the_ranks_in_step(found):
    assert [rank["board"] for rank in found] == [[["right", "faint"], {}]] * 2


def test_a_model_in_ddp_waits_for_no_rank_and_trains_on_as_before(found):
    first, second = (rank["ddp"] for rank in found)
    assert [*first, second[1]] == pytest.approx([first[0]] * 4, rel=1e-5)
    assert all(rank["syncs"] for rank in found)


def test_blocks_replicates_views_samples_and_features_are_shared_out(found):
    assert sum(rank["work"]["sampled"] for rank in found) == 260
    for kind in ("block", "draw_replicates", "_smooth_features", "sampled", "embedded"):
        fewer, more = sorted(rank["work"][kind] for rank in found)
        assert fewer >= more / 2 > 0


def test_the_seed_and_the_model_are_the_first_rank_s(found):
    assert found[0]["unseeded"] == found[1]["unseeded"]


def test_a_call_without_a_group_does_not_wait_for_other_ranks(found):
    assert found[0]["alone"] == "different"


def test_bad_input_on_one_rank_is_an_error_on_both_and_the_group_survives(found):
    first, second = (rank["errors"] for rank in found)
    for case in ("nan", "nan in report", "nan in monitor"):
        assert "row 7" in second[case]
        assert first[case] == f"rank 1 failed with ValueError: {second[case]}"
    for case in ("data", "order", "seed", "settings", "bandwidth", "network", "law", "margin"):
        assert first[case] == second[case]
        assert "same call" in first[case]
    assert [rank["diverged"] for rank in found] == [True, True]
    assert [rank["afterwards"] for rank in found] == [0.05, 0.05]


def test_a_rank_that_dies_is_an_error_on_the_other(found):
    assert "lost contact" in found[0]["lost"]


def test_anything_but_a_process_group_is_refused():
    with pytest.raises(TypeError, match="process group"):
        tg.MMDTest()([0, 1], [0, 1], group="world")


def test_the_metric_gathers_the_shards_of_all_ranks(found):
    for of_shards, of_whole in (rank["metric"] for rank in found):
        assert of_shards == pytest.approx(of_whole, rel=1e-5)
