"""Two epochs under DDP, started by torchrun. Each rank leaves what it saw as JSON."""

import json
import sys
from pathlib import Path

import torch
from lightning.pytorch import LightningModule, Trainer
from torch import nn
from torch.utils.data import DataLoader, DistributedSampler

import torchgof as tg
from torchgof.integrations.lightning import CriticismCallback


class Module(LightningModule):
    def __init__(self):
        super().__init__()
        # Batch norm's running statistics differ from rank to rank.
        self.net = nn.Sequential(nn.Linear(3, 2), nn.BatchNorm1d(2))

    def training_step(self, batch, _):
        return tg.mmd(batch, self.net(torch.randn(len(batch), 3) * (1 + self.global_rank)))

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)


def main(folder):
    torch.manual_seed(0)
    data = torch.randn(151, 2) + 1
    trainer = Trainer(
        accelerator="cpu",
        devices=2,
        strategy="ddp",
        max_epochs=2,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
    )
    padded = DataLoader(data, 16, sampler=DistributedSampler(data, 2, trainer.global_rank))
    callback = CriticismCallback(
        padded, model=lambda module: tg.from_generator(module.net, 3), test=tg.MMDTest()
    )
    trainer.callbacks.append(callback)
    module = Module()
    trainer.fit(module, DataLoader(data, 19))
    seen = {
        "logged": {name: float(value) for name, value in trainer.callback_metrics.items()},
        "history": callback.state_dict()["history"],
        "sizes": callback.monitor.report.test.sizes,
        "alone": tg.Monitor(data)(tg.from_generator(module.net, 3), 0).mmd2,
    }
    (folder / f"{trainer.global_rank}.json").write_text(json.dumps(seen))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
