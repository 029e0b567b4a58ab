"""The reference documents the public arguments, and the fields of every result."""

import ast
import dataclasses
import functools
import inspect
import itertools
import pkgutil
import re
from pathlib import Path

import torchgof as tg
from tests.test_interface import INTERNAL, public
from torchgof.fitting.objectives import Objective
from torchgof.stat_tests.base import HypothesisTest

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
LISTED = [pkgutil.resolve_name(name) for name in re.findall(r"^::: (\S+)", PAGE, re.MULTILINE)]
# Dataclasses whose fields are settings, which are documented as arguments.
SETTINGS = (HypothesisTest, tg.kinds.Kind, tg.Trainer, Objective, tg.Chains, tg.Clusters)


def entries(value):
    """The names under `Args:` in an object's own docstring. An inherited one does not count."""
    docstring = inspect.cleandoc(value.__doc__ or "")
    section = re.search(r"^Args:\n((?: .*\n?)+)", docstring, re.MULTILINE)
    return set(re.findall(r"^    (\w+): \S", section[1], re.MULTILINE)) if section else set()


def is_ours(code):
    return inspect.isfunction(code) and code.__module__.startswith("torchgof")


def parameters(function):
    return set(inspect.signature(function).parameters) - {"self"}


def callables():
    """Each function, constructor and method that is pinned: its name, code and documented names."""
    for name, value in public().items():
        if not inspect.isclass(value):
            yield name, value, entries(value)
            continue
        if is_ours(value.__init__):  # that of `nn.Module` shows `*args`, but takes none
            listed_bases = [base for base in value.__mro__ if base in LISTED]
            yield name, value.__init__, entries(value).union(*map(entries, listed_bases))
        for member, code in inspect.getmembers(value, is_ours):
            is_public = member not in INTERNAL and (member[0] != "_" or member == "__call__")
            if is_public and ".objectives." not in name and ".kinds." not in name:
                yield f"{name}.{member}", code, entries(code)


@functools.cache
def classes_in(module):
    statements = ast.parse(inspect.getsource(module)).body
    return {node.name: node for node in statements if isinstance(node, ast.ClassDef)}


def fields_with_docstrings(cls):
    """Python drops the string below a field, so it is read from the source."""
    for base in filter(dataclasses.is_dataclass, cls.__mro__):
        body = classes_in(inspect.getmodule(base))[base.__name__].body
        for statement, below in itertools.pairwise(body):
            if isinstance(statement, ast.AnnAssign) and isinstance(below, ast.Expr):
                yield statement.target.id


def test_at_least_95_percent_of_public_arguments_are_documented():
    documented = {
        f"{name}({parameter})": parameter in names
        for name, code, names in callables()
        for parameter in parameters(code)
    }
    missing = sorted(name for name, found in documented.items() if not found)
    assert len(missing) <= 0.05 * len(documented), missing


def test_each_test_lists_its_settings_and_says_where_the_shared_ones_are():
    shared = parameters(HypothesisTest.__init__)
    for name, test in public().items():
        if inspect.isclass(test) and issubclass(test, HypothesisTest):
            assert entries(test) == parameters(test.__init__) - shared, name
            assert all(f"`{word}`" in test.__doc__ for word in (*shared, "HypothesisTest")), name


def test_every_field_of_a_result_has_a_docstring():
    results = [
        cls for cls in LISTED if dataclasses.is_dataclass(cls) and not issubclass(cls, SETTINGS)
    ]
    assert {tg.Result, tg.Report, tg.Finding, tg.Fit} <= set(results)
    for cls in results:
        fields = {field.name for field in dataclasses.fields(cls)}
        assert not fields - set(fields_with_docstrings(cls)), cls.__name__
