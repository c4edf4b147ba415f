"""Numbers as a station file may write them."""

from ddlab import _checks
from ddlab._units import parse_quantity
from ddlab.errors import InputError


def quantity(name: str, value: object, unit: str) -> float:
    """A number in `unit`, or text such as '1.2 GS/s' or '2e-10'."""
    if not isinstance(value, str):
        return _checks.finite(name, value)
    try:
        return parse_quantity(value, unit)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def whole_number(name: str, value: object, *, low: int = 0, high: int | None = None) -> int:
    """A whole number, or text such as '2' or '16e6'."""
    if isinstance(value, str):
        value = int(value) if value.strip().isdecimal() else quantity(name, value, "")
    return _checks.integer(name, value, low=low, high=high)
