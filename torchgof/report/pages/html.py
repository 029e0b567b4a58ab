"""What all pages share: the templates, which escape every value, and embedded pictures."""

import base64
import io
import warnings
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from torchgof.kernels.base import describe
from torchgof.report.contents import percent_down

__all__ = ["figure_uri", "fill", "png_uri"]

_SHARED = "torchgof.report.pages"


def fill(template: str, package: str = _SHARED, /, **values: Any) -> str:
    """The page that a `template` of `package` makes of `values`. It may include shared ones."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader(_SHARED)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=lambda value: f"{value:.3g}", describe=describe)
    environment.filters["percent"] = percent_down
    return environment.get_template(template).render(**values)


def figure_uri(figure: Figure) -> str:
    """`figure` as the source of an image."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # The table beside the figure has the names that its font lacks letters for.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="png", dpi=170, metadata={"Software": None})
    return png_uri(buffer)


def png_uri(png: io.BytesIO) -> str:
    """A PNG file as the source of an image."""
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
