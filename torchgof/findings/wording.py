"""Numbers in sentences."""

from torchgof.findings.pictures import DateLabel
from torchgof.io.frames import date_text

__all__ = ["against", "capitalised", "lowered", "number", "percent", "shown"]


def capitalised(text: str) -> str:
    """`text` with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def lowered(text: str) -> str:
    """`text` with a small first letter, to go on with a sentence."""
    return text[:1].lower() + text[1:]


def number(value: float, digits: int = 3) -> str:
    """`value` to at least `digits` digits, without an exponent where it reads well without.

    Examples:
        >>> number(51234.5), number(0.012345), number(-0.0)
        ('51,234', '0.0123', '0')
    """
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value + 0:.{digits}g}"


def against(sample: float, real: float) -> str:
    """Both numbers, with as many digits as tell them apart.

    Examples:
        >>> against(61.84, 61.81)
        '61.84 against 61.81'
    """
    digits = next((d for d in range(3, 12) if number(sample, d) != number(real, d)), 3)
    return f"{number(sample, digits)} against {number(real, digits)}"


def shown(value: float, label: str, digits: int = 3) -> str:
    """`value` as a date if `label` names dates, and else as a `number`."""
    return date_text(value) if isinstance(label, DateLabel) else number(value, digits)


def percent(share: float) -> str:
    """`share`, with the digits that keep it from 0% and 100% unless it is.

    Examples:
        >>> percent(0.25), percent(0.009), percent(0.9996)
        ('25%', '0.9%', '99.96%')
    """
    is_plain = 0.0995 <= share < 0.99 or share == 1
    return (
        f"{share:.0%}"
        if is_plain
        else f"{100 * share:.{2 if share < 0.5 else 4 + 3 * (share > 0.9999)}g}%"
    )
