"""Quantities as people write them: "45 deg", "60 Hz", or a bare number in SI."""

import functools
import math
import re
from fractions import Fraction
from typing import Any

from cosim.caches import cache_folder
from cosim.errors import InputError

_QUANTITY = re.compile(
    r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)(?:\s*/\s*(\d+))?\s*(.*?)\s*", re.S
)


@functools.cache
def _registry() -> Any:
    import pint

    try:
        return pint.UnitRegistry(cache_folder=cache_folder("pint"))
    except Exception:  # The cache only saves time, and another first run may be half-way through writing it.
        return pint.UnitRegistry()


@functools.cache
def _unit(text: str) -> Any:
    # Robot data sheets write "Nm" for the newton metre; to pint it is a yarn count.
    spelled = re.sub(r"(?<![A-Za-z])([mk]?N)m(?![A-Za-z])", r"(\1*m)", text)
    try:
        return _registry().Unit("1" + spelled if spelled.startswith("/") else spelled)
    except Exception:  # pint's parser raises a dozen unrelated types.
        raise InputError(f"'{text}' is not a unit. Write units such as 'rad', 'deg/s' or 'N*m'.") from None


def check_unit(unit: str) -> None:
    """Refuse text that is not a unit."""
    _unit(unit)


@functools.cache
def conversion(source: str, target: str) -> tuple[float, float]:
    """(scale, offset) that take a value from one unit to another.

    The radian counts as a dimension. Otherwise 60 Hz would pass for 60 rad/s.
    """
    if source == target:
        return 1.0, 0.0
    registry, old, new = _registry(), _unit(source), _unit(target)
    (old_scale, old_root), (new_scale, new_root) = registry.get_root_units(old), registry.get_root_units(new)
    if old_root != new_root:
        raise InputError(f"'{source}' cannot be converted to '{target}'.")
    return float(old_scale / new_scale), float(registry.Quantity(0.0, old).to(new).magnitude)


def _split(text: str) -> tuple[Fraction, str]:
    match = _QUANTITY.fullmatch(text)
    if match is None or int(match[2] or 1) == 0:
        raise InputError(f"'{text}' is not a number. Write a number, or one with a unit such as \"45 deg\".")
    return Fraction(match[1]) / int(match[2] or 1), match[3]


def number(value: object, unit: str | None = None) -> float:
    """A number, or text with a unit, as a float in `unit` (in SI when there is none)."""
    if isinstance(value, str):
        magnitude, given = _split(value)
        if abs(magnitude) > 1e308:
            raise InputError(f"'{value}' is too large.")
        if not given:
            return float(magnitude)
        if unit is None:
            return float(_registry().Quantity(float(magnitude), _unit(given)).to_base_units().magnitude)
        scale, offset = conversion(given, unit)
        return float(magnitude) * scale + offset
    if isinstance(value, bool) or not hasattr(value, "__float__") or getattr(value, "shape", ()) != ():
        raise InputError(f"expected a number, not {value!r}.")
    if math.isnan(result := float(value)):
        raise InputError("expected a number, not NaN.")
    return result


def _exact(value: float) -> Fraction:
    """The fraction that a float stands for: 0.001 is 1/1000, and 1 / 60 is a sixtieth."""
    simple = Fraction(value).limit_denominator(10**7)
    return simple if float(simple) == value else Fraction(repr(value))


def seconds(value: object, *, rate: bool = False) -> Fraction:
    """A time as an exact fraction of a second. With `rate`, a frequency gives its period."""
    if isinstance(value, Fraction):
        return value
    if not isinstance(value, str):
        if math.isinf(plain := number(value)):
            raise InputError("a time must be finite.")
        return _exact(plain)
    magnitude, unit = _split(value)
    if unit in ("", "s"):
        return magnitude
    if rate and magnitude > 0 and _unit(unit).dimensionality == _unit("Hz").dimensionality:
        return 1 / (magnitude * Fraction(f"{conversion(unit, 'Hz')[0]:.12g}"))
    return magnitude * Fraction(f"{conversion(unit, 's')[0]:.12g}")


def format_seconds(time: Fraction) -> str:
    """Text that `seconds` reads back exactly."""
    decimal = f"{float(time):.12g}"
    return f"{decimal} s" if Fraction(decimal) == time else f"{time} s"
