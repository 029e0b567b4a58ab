"""Which of the arrays in one file holds the samples."""

from collections.abc import Mapping, Sequence

from torchgof.io.readers.source import Source
from torchgof.runtime.errors import listed

__all__ = ["choose_key"]

_MOST_LISTED = 12
_STATISTICS = (("mu", "sigma"), ("mean", "cov"), ("mu", "cov"))


def choose_key(source: Source, shapes: Mapping[str, Sequence[int]]) -> str:
    """The key that the user gave, else that of the only array beside scalars and labels."""
    if not shapes:
        raise ValueError("it must hold an array or tensor of samples; got none")
    keys = listed(list(shapes), _MOST_LISTED)
    if source.key is not None:
        if source.key not in shapes:
            raise ValueError(f"it has no array {source.key!r}; its keys are {keys}")
        return source.key
    by_name = {name.lower(): tuple(shape) for name, shape in shapes.items()}
    for mean, covariance in _STATISTICS:
        if len(by_name.get(mean, ())) == 1 and by_name.get(covariance) == 2 * by_name[mean]:
            raise ValueError(
                f"it holds FID statistics ({keys}): a mean and a covariance, which are no samples. "
                "A test needs the rows; torchgof embed stores the features of each"
            )
    key = max(shapes, key=lambda name: len(shapes[name]))
    others = [name for name in shapes if name != key]
    labels = tuple(shapes[key][:1]) if len(shapes[key]) > 1 else ()
    if any(tuple(shapes[name]) not in ((), labels) for name in others):
        join = "join them before saving if they are rows or batches, or " * key.isdigit()
        raise ValueError(
            f"it holds {len(shapes)} arrays ({keys}); {join}pick one as in {source.path}:{key}"
        )
    if others:
        source.notes.append(f"read {key!r} and skipped {listed(others)}")
    return key
