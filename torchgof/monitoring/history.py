"""What a monitor remembers of each check, and how that is saved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from torchgof.findings.finding import Finding
from torchgof.report.report import Report

__all__ = ["PREFIX", "Check", "pack", "unpack"]

PREFIX = "gof/"
"""What the name of every logged number starts with, by default."""

_FORMAT = 1
_LOGGED = ("mmd2", "pvalue", "statistic", "tv_lower_bound")
_SAVED_CHECKS = 10_000
_ERROR_LENGTH = 200


@dataclass(frozen=True)
class Check:
    """The numbers of one check. A failed one has only `step` and `error`."""

    step: int
    verdict: str | None = None
    pvalue: float | None = None
    statistic: float | None = None
    mmd2: float | None = None
    """Also `None` for a model that cannot sample."""
    error: str | None = None
    tv_lower_bound: float | None = None
    mmd2_interval: tuple[float, float] | None = None
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, step: int, outcome: Report | Exception) -> "Check":
        """The record of a report, or of the error that came in its place."""
        if isinstance(outcome, Exception):
            return cls(int(step), error=" ".join(str(outcome).split())[:_ERROR_LENGTH])
        return cls(
            int(step),
            outcome.verdict,
            outcome.pvalue,
            outcome.test.statistic,
            outcome.mmd2,
            tv_lower_bound=outcome.tv_lower_bound,
            mmd2_interval=outcome.mmd2_interval,
            findings=tuple(replace(each, picture=None) for each in outcome.findings),
        )

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Check":
        """The inverse of `to_dict`. Fields that were not saved get their defaults."""
        interval, found = saved.get("mmd2_interval"), saved.get("findings", ())
        findings = tuple(map(Finding.from_dict, found))
        return cls(**{**saved, "mmd2_interval": interval and tuple(interval), "findings": findings})

    def to_dict(self) -> dict[str, Any]:
        """The check in plain types, with its bounds and findings only if it has any."""
        optional = {
            "tv_lower_bound": self.tv_lower_bound,
            "mmd2_interval": self.mmd2_interval and list(self.mmd2_interval),
            "findings": [finding.to_dict() for finding in self.findings] or None,
        }
        always = {name: value for name, value in vars(self).items() if name not in optional}
        return always | {name: value for name, value in optional.items() if value is not None}

    def metrics(self, prefix: str = PREFIX) -> dict[str, float]:
        """The numbers that there are, by the names that they are logged under.

        Examples:
            >>> Check(3, error="NaN").metrics()
            {'gof/failed': 1.0}
        """
        failed = float(self.error is not None)
        low, high = self.mmd2_interval or (None, None)
        values = {name: getattr(self, name) for name in _LOGGED}
        values |= {"mmd2_low": low, "mmd2_high": high}
        known = {name: value for name, value in values.items() if value is not None}
        return {prefix + name: value for name, value in (known | {"failed": failed}).items()}


def pack(history: list[Check], seed: int, bandwidth: float) -> dict[str, Any]:
    """A monitor's state in plain types, with the latest 10,000 checks."""
    checks = [check.to_dict() for check in history[-_SAVED_CHECKS:]]
    return {"format": _FORMAT, "seed": seed, "bandwidth": bandwidth, "history": checks}


def unpack(state: Mapping[str, Any]) -> tuple[list[Check], int, float]:
    """The arguments that `pack` made `state` from."""
    found = state.get("format") if isinstance(state, Mapping) else None
    if found != _FORMAT:
        raise ValueError(
            f"state must come from Monitor.state_dict(), in format {_FORMAT}; got format "
            f"{found!r}. A higher format needs a newer torchgof"
        )
    try:
        history = [Check.from_dict(check) for check in state["history"]]
        return history, int(state["seed"]), float(state["bandwidth"])
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"the monitor's state is damaged: {error!r}") from error
