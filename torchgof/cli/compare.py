"""`torchgof compare`."""

import json
from pathlib import Path
from typing import Annotated

import torch
import typer
from typer import Argument, Option

from torchgof.cli.terminal import DIFFERENT, plain_messages, say
from torchgof.criticism.choice import SAMPLE_TESTS
from torchgof.criticism.files import check_report_path
from torchgof.criticism.readers import read_samples
from torchgof.criticism.reference import criticise
from torchgof.inputs.options import check_choice

__all__ = ["compare"]


def compare(
    data: Annotated[Path, Argument(metavar="DATA", help="The real rows, as .npy or .pt.")],
    samples: Annotated[Path, Argument(metavar="SAMPLES", help="The model's samples, likewise.")],
    test: Annotated[
        str, Option(metavar="NAME", help=f"The test: {', '.join(SAMPLE_TESTS)}.")
    ] = "mmdagg",
    margin: Annotated[
        float | None, Option(metavar="M", help="The largest MMD that is close enough.")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="Repeats a result.")] = None,
    device: Annotated[str, Option(metavar="D", help="Where to compute, such as cuda.")] = "cpu",
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Save the report, as .html or .json.")
    ] = None,
    fail_if_different: Annotated[
        bool, Option("--fail-if-different", help="Exit with 1 if that is the verdict.")
    ] = False,
) -> None:
    """Test a model's samples against real data."""
    with plain_messages():
        check_choice("--test", test.lower(), SAMPLE_TESTS)
        if report is not None:
            check_report_path(report)
        target = _device(device)
        x, y = (read_samples(path).to(target) for path in (data, samples))
        outcome = criticise(x, y, test=SAMPLE_TESTS[test.lower()](), margin=margin, seed=seed)
        # Printed first, so that a report that cannot be written does not cost the result.
        say(json.dumps(outcome.to_dict(), allow_nan=False) if as_json else str(outcome))
        if report is not None:
            outcome.save(report)
            say(f"Report: {report}", stderr=True)
    if fail_if_different and outcome.verdict == "different":
        raise typer.Exit(DIFFERENT)


def _device(name: str) -> torch.device:
    try:
        probe = torch.zeros(1, device=name)
        probe.item()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).partition("\n")[0].partition(". ")[0]
        raise ValueError(f"--device {name!r} cannot be used: {reason}") from error
    return probe.device
