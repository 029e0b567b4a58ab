"""The views of the omnibus test: ways of looking at rows, none of which knows which are real."""

from torchgof.omnibus.view import RowView, View
from torchgof.omnibus.views import BUILT_IN

__all__ = ["NAMES", "RowView", "View"]

NAMES = tuple(BUILT_IN)
"""The names of the built-in views. `views=[*NAMES, MyView()]` adds one of your own to them."""
