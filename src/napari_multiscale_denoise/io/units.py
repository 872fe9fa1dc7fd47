"""Units of length and time, under the names that OME-Zarr and napari share.

A table, and not pint: its registry would lengthen a small run of the command by a third (benchmarks/plumbing.py).
"""

from __future__ import annotations

import math
from typing import NamedTuple


class Unit(NamedTuple):
    size: float  # in metres or seconds
    ome: str
    imagej: str
    aliases: tuple[str, ...] = ()


LENGTHS = {
    "picometer": Unit(1e-12, "pm", "pm"),
    "angstrom": Unit(1e-10, "Å", "angstrom", ("a", "\\u00c5", "\\u212b")),
    "nanometer": Unit(1e-9, "nm", "nm"),
    "micrometer": Unit(1e-6, "µm", "micron", ("um", "μm", "\\u00b5m", "\\u03bcm")),
    "millimeter": Unit(1e-3, "mm", "mm"),
    "centimeter": Unit(1e-2, "cm", "cm"),
    "inch": Unit(0.0254, "in", "inch", ("inches",)),
    "meter": Unit(1.0, "m", "meter"),
}
TIMES = {
    "picosecond": Unit(1e-12, "ps", "ps"),
    "nanosecond": Unit(1e-9, "ns", "ns"),
    "microsecond": Unit(1e-6, "µs", "us", ("usec", "μs", "\\u00b5s")),
    "millisecond": Unit(1e-3, "ms", "ms", ("msec",)),
    "second": Unit(1.0, "s", "sec"),
    "minute": Unit(60.0, "min", "min"),
    "hour": Unit(3600.0, "h", "hour", ("hr",)),
}
ENERGIES = {"electron_volt": Unit(1.0, "eV", "eV"), "kiloelectron_volt": Unit(1e3, "keV", "keV")}
UNITS = LENGTHS | TIMES | ENERGIES
_BY_AXIS = {"T": TIMES, "H": TIMES, "E": LENGTHS | ENERGIES}
MICRONS_AND_SECONDS = dict.fromkeys("ZYX", "micrometer") | {"T": "second"}


def unit_name(text: object, axis: str) -> str | None:
    """The name of the unit that a file spells as `text`, or None if it is no unit for that axis ("pixel", say)."""
    spelled = str(text).strip().lower().replace("metre", "meter")
    for name, unit in _BY_AXIS.get(axis, LENGTHS).items():
        if spelled in (name, name + "s", unit.ome.lower(), unit.imagej, unit.imagej + "s", *unit.aliases):
            return name
    return None


def converted(value: float, spelt: object, unit: str | None) -> float:
    """A value whose unit a file spells as `spelt`, in `unit`; NaN if the two do not go together."""
    name = unit_name(spelt, "T" if unit in TIMES else "X")
    if name and unit:
        return value if name == unit else value * UNITS[name].size / UNITS[unit].size
    return math.nan if name or unit else value
