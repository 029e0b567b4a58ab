"""Import paths that have moved, and keep working."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

__all__ = ["register"]

_READERS = ("io.readers", "kinds.prepare")
_MOVED = {
    "criticism.checkpoints.result": ("checkpoints.ranking", "checkpoints.result"),
    "criticism.configs.syntax": ("cli.configs.syntax",),
    "criticism.demo": ("io.digits",),
    "criticism.files": ("io.files",),
    "criticism.pages.report": ("report.pages.report",),
    "criticism.readers": _READERS,
    "data.digits": ("io.digits",),
    "data.files": ("io.files",),
    "data.readers": _READERS,
}
"""For each former module, the present ones that hold its names."""


def register() -> None:
    """Make each former module importable. It loads the present ones when a name is asked for."""
    for path, homes in _MOVED.items():
        module = sys.modules["torchgof"]
        for part in path.split("."):
            name = f"{module.__name__}.{part}"
            setattr(module, part, sys.modules.setdefault(name, ModuleType(name)))
            module = sys.modules[name]
            module.__path__ = []
        vars(module)["__getattr__"] = partial(_look_up, module.__name__, homes)


def _look_up(former: str, homes: tuple[str, ...], name: str) -> Any:
    if not name.startswith("__"):
        for home in (importlib.import_module(f"torchgof.{each}") for each in homes):
            if name in home.__all__:
                return getattr(home, name)
    raise AttributeError(f"module {former!r} has no attribute {name!r}")
