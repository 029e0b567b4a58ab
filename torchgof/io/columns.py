"""Data frames, whose columns go by name."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgof.runtime.errors import listed

__all__ = ["TableTensor", "column_names", "entry_names", "match_columns", "name_key"]


class TableTensor(Tensor):
    """Rows `(n, d)` that have `columns` as a data frame does.

    As with `nn.Parameter`, whatever is computed from one is a plain tensor.

    Examples:
        >>> table = TableTensor.of(torch.eye(2), ["age", "height"])
        >>> table[["height"]].columns, type(table + 1)
        (['height'], <class 'torch.Tensor'>)
    """

    __torch_function__: Any = torch.nn.Parameter.__torch_function__

    columns: list[str]
    code_page: str | None
    """The encoding of the names, if it is a guess."""
    settled: bool
    """Whether every column is meant to be compared, even one that looks like an identifier."""

    @staticmethod
    def of(
        values: Tensor, columns: list[str], code_page: str | None = None, *, settled: bool = False
    ) -> "TableTensor":
        """`values` under the names `columns`."""
        table = values.as_subclass(TableTensor)
        table.columns, table.code_page, table.settled = columns, code_page, settled
        return table

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, list) and index and isinstance(index[0], str):
            positions = {name: k for k, name in enumerate(self.columns)}
            values = self[:, [positions[name] for name in index]]
            return TableTensor.of(values, index, self.code_page, settled=self.settled)
        return super().__getitem__(index)

    def __deepcopy__(self, memo: dict[int, Any]) -> "TableTensor":
        return TableTensor.of(
            self.clone(), list(self.columns), self.code_page, settled=self.settled
        )


def column_names(value: Any) -> list[str] | None:
    """The names of the columns, if `value` is a table."""
    if isinstance(value, Mapping):
        shapes = {key: getattr(cells, "shape", ())[1:] for key, cells in value.items()}
        return [name for key, shape in shapes.items() for name in entry_names(str(key), shape)]
    names = getattr(value, "column_names", None) or getattr(value, "columns", None)
    return None if names is None else [str(name) for name in names]


def entry_names(name: str, shape: Sequence[int]) -> list[str]:
    """A column's name for each entry of an array.

    Examples:
        >>> entry_names("w", (2,)), entry_names("b", ())
        (['w[0]', 'w[1]'], ['b'])
    """
    return [f"{name}{list(index) or ''}" for index in np.ndindex(*shape)]


def name_key(name: str) -> str:
    """What is left of a column's name without its case and spacing.

    Examples:
        >>> name_key("Sepal Length") == name_key("sepal_length")
        True
    """
    return "".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def match_columns(
    offered: Sequence[str], wanted: Sequence[str], name: str
) -> tuple[list[int], str | None]:
    """Where each of the data's columns is among those that `name` offers; and any doubt of that.

    Columns go by name, whatever its case and spacing. Those with other names go by position, unless
    a shared name contradicts that.

    Examples:
        >>> match_columns(["Height", "age"], ["age", "height"], "model")
        ([1, 0], None)
    """
    exact = set(offered) == set(wanted)
    own, keys = ([n if exact else name_key(n) for n in names] for names in (offered, wanted))
    if sorted(own) == sorted(set(keys)):
        places = {key: place for place, key in enumerate(own)}
        return [places[key] for key in keys], None
    extra = [n for n, key in zip(offered, own, strict=True) if key not in keys]
    absent = [n for n, key in zip(wanted, keys, strict=True) if key not in own]
    if len(own) != len(keys):
        sides = (("the data", absent), (name, extra))
        raise ValueError(
            f"the rows of data and {name} must have the same shape; got ({len(keys)},) and "
            f"({len(own)},)" + "".join(f". Only in {s}: {listed(n, 8)}" for s, n in sides if n)
        )
    if any(mine != key and mine in keys for mine, key in zip(own, keys, strict=True)):
        raise ValueError(
            f"the columns of {name}, {list(offered)}, match those of the data, {list(wanted)}, "
            "neither by name nor by position"
        )
    doubt = (
        f"The columns [{listed(extra, 8)}] of {name} are compared with the data's "
        f"[{listed(absent, 8)}], by position. Give them the data's names; or if they are other "
        "categories, pass the table as it was before its one-hot encoding."
    )
    return list(range(len(own))), doubt if extra else None
