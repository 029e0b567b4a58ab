"""What a `Monitor` adds to the work that a check cannot do without."""

from collections.abc import Iterator

import torchgof as tg
from benchmarks.speed.measure import Figure, seconds
from torchgof.io.digits import load_digits


def figures() -> Iterator[Figure]:
    digits, model = load_digits()[:1000], tg.models.GAN()
    monitor = tg.Monitor(digits)
    check, bare = seconds(
        lambda: monitor(model, 0),
        lambda: tg.OmnibusTest()(digits, model.sample((len(digits),)), seed=0),
        rounds=9,
    )
    work = f"Monitor, one check on 1,000 digits ({check:.2f} s): against the test and the sampling"
    yield Figure(work, check / bare, "×")
