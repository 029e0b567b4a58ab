"""From rows of a kind to the pool that views see."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchgof.engine.execution import ExecutionPlan
from torchgof.io.sequences import Sequences
from torchgof.kinds.base import Rows
from torchgof.kinds.encoding import Coordinate, imputed
from torchgof.omnibus.pool import BATCH_ENTRIES, Pool
from torchgof.omnibus.view import View
from torchgof.runtime.seeds import Seed
from torchgof.runtime.threads import once, torch_threads

__all__ = ["measured_in_batches", "pooled"]

_MIXED_ROWS = 1024


def pooled(
    sides: Sequence[Rows],
    order: Tensor,
    views: Sequence[View],
    plan: ExecutionPlan,
    seed: Seed,
    conditions: Sequence[Tensor] | None = None,
    *,
    by_real: bool = False,
) -> Pool:
    """The rows of all `sides`, one after the other, put in `order` and measured by the `views`.

    Args:
        by_real: Whether the real rows alone set the coordinates and the unit, as for a scorecard.
    """
    plan = replace(plan, device=plan.device or sides[0].points.device)
    kind, hosted = sides[0].kind, [side.on_host for side in sides]
    if features := [side.features for side in hosted if side.features is not None]:
        parts, columns = features, [Coordinate("")] * features[0].shape[1]
    else:
        parts, columns, _ = kind.encode(hosted, seed, by_real=by_real)  # type: ignore[assignment]
    points, unfilled = _shuffled(parts, order), None
    if by_real and any(side.is_typed for side in sides) and not features:
        # Filled with its own values, a sample would vary by more than its rows let on.
        of_side = seed.child(int(order.min()))
        points, unfilled = imputed(points, of_side, donors=parts[0]), points
    own_forms = kind.forms(hosted)
    forms = {"rows": [side.values for side in hosted], **own_forms}
    unit, measured = kind.unit(hosted, by_real=by_real), {}
    for view in (view for view in views if view.form in forms):
        parts = forms[str(view.form)]
        if view.is_row_wise:
            found = []
            for side, rows in zip(sides, parts, strict=True):
                key = view.name, rows.shape, tuple(own_forms), unit  # for the next like comparison
                if plan.ranks.size > 1 and not plan.ranks.all(key in side.memo):
                    side.memo.pop(key, None)  # all must take part, also one that measured alone
                found.append(
                    once(side.memo, key, partial(measured_in_batches, view, rows, unit, plan))
                )
            own = {name: _shuffled([each[name] for each in found], order) for name in found[0]}
        else:  # a user's, which stays in this thread
            batches = (_shuffled(parts, each) for each in order.split(_MIXED_ROWS))
            with torch_threads():
                own = _joined([_of_batch(view, unit, plan, each) for each in batches])
        measured[id(view)] = own
    given = None if conditions is None else _shuffled([each.cpu() for each in conditions], order)
    texts = _shuffled(forms["texts"], order) if "texts" in forms else None
    seed = seed.child("views")
    pool = Pool(points, columns, kind, plan, seed, measured, given, unit, texts, unfilled=unfilled)
    return replace(pool, condition_names=getattr(sides[0].conditions, "names", None))


def measured_in_batches(
    view: View, rows: Any, unit: float, plan: ExecutionPlan
) -> dict[str, Tensor]:
    """What `view` measures on one sample, in batches that fit the cache or else fill a device."""
    is_host = plan.device is None or plan.device.type == "cpu"
    work = partial(_of_batch, view, unit, plan)
    if isinstance(rows, Sequences):
        batches: Sequence[Tensor] = [*rows.batches()]
    else:
        batches = rows.split(max(1, BATCH_ENTRIES * (1 if is_host else 32) // rows[0].numel()))
    if is_host:
        return _joined(plan.shared(work, batches, f"Measuring {view.name}"))
    return _joined([*map(work, batches)])


def _of_batch(view: View, unit: float, plan: ExecutionPlan, rows: Tensor) -> Mapping[str, Tensor]:
    return view.measure_batch(plan.place(rows if rows.is_floating_point() else rows / 255), unit)


def _joined(batches: Sequence[Mapping[str, Tensor]]) -> dict[str, Tensor]:
    """Their rows by name, on the host, which waits for a device once."""
    found = {name: torch.cat([each[name] for each in batches]) for name in batches[0]}
    if all(each.is_cpu for each in found.values()):
        return found
    flat = torch.cat([each.flatten() for each in found.values()]).cpu()
    parts = flat.split([each.numel() for each in found.values()])
    return {k: p.view_as(v).to(v.dtype) for (k, v), p in zip(found.items(), parts, strict=True)}


def _shuffled(parts: Sequence[Any], order: Tensor) -> Any:
    """`cat(parts)[order]`, a few rows at a time, since a copy in between may be large."""
    if isinstance(parts[0], list):
        items = [item for part in parts for item in part]
        return [items[k] for k in order.tolist()]
    first, start = parts[0], 0
    dtype = torch.promote_types(first.dtype, parts[-1].dtype)
    if sum(each.numel() for each in parts) <= 4 * BATCH_ENTRIES:
        return torch.cat(list(parts)).index_select(0, order)
    result = first.new_empty(len(order), *first.shape[1:], dtype=dtype)
    for part in parts:
        places = ((order >= start) & (order < start + len(part))).nonzero()[:, 0]
        for some in places.split(max(1, BATCH_ENTRIES // first[0].numel())):
            result.index_copy_(0, some, part.index_select(0, order[some] - start).to(dtype))
        start += len(part)
    return result
