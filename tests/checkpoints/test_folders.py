"""Checkpoints that are folders, as transformers writes them."""

import pytest
import torch
from transformers import GPT2Config, GPT2LMHeadModel

import torchgof as tg
from torchgof.checkpoints.finding import in_natural_order


def network():
    return GPT2LMHeadModel(GPT2Config(vocab_size=50, n_positions=8, n_embd=8, n_layer=1, n_head=1))


@pytest.mark.parametrize("shard", ["2KB", "1GB"])
def test_a_saved_folder_loads_whole(shard, tmp_path):
    (saved := network()).save_pretrained(tmp_path / "lm", max_shard_size=shard)
    for path, key in ((tmp_path / "lm", None), (tmp_path, "lm")):
        torch.testing.assert_close(
            tg.load_checkpoint(network(), path, key=key).state_dict(), saved.state_dict()
        )
    with pytest.raises(ValueError, match=r"one of its parts \['lm'\]"):
        tg.load_checkpoint(network(), tmp_path)


def test_a_trainer_s_folders_are_one_checkpoint_each(tmp_path):
    steps = [tmp_path / f"checkpoint-{k}" for k in (200, 1000)]
    for folder in steps:
        network().save_pretrained(folder, max_shard_size="2KB")
        torch.save({}, folder / "optimizer.pt")
    assert (in_natural_order(tmp_path), in_natural_order(steps[0])) == (steps, steps[:1])
    next(steps[0].glob("*-00002-*")).unlink()
    with pytest.raises(ValueError, match=r"shard 'model-00002.*not beside it"):
        tg.load_checkpoint(network(), steps[0])
