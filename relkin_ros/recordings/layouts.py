"""The columns of each CSV file, and how a header is told from data."""

from __future__ import annotations

import re
from dataclasses import dataclass

from relkin_ros.recordings.cells import SPREADSHEET_ERROR


@dataclass(frozen=True)
class Layout:
    """`t`, then columns of names, then columns of numbers. A group is given whole or not at all."""

    names: tuple[str, ...]
    numbers: tuple[str, ...]
    optional_groups: tuple[tuple[str, ...], ...] = ()

    @property
    def required(self) -> tuple[str, ...]:
        return ("t", *self.names, *self.numbers)

    @property
    def columns(self) -> tuple[str, ...]:
        return sum(self.optional_groups, self.required)


RANGES = Layout(("from", "to"), ("range",), (("std",),))
QUATERNION = ("qx", "qy", "qz", "qw")
# Not one group: a file with only some of these is read as one without attitudes.
_ATTITUDE = tuple((name,) for name in QUATERNION)
IMU = Layout(("robot",), ("ax", "ay", "az"), (QUATERNION, ("wx", "wy", "wz")))
ODOMETRY = Layout(("robot",), ("x", "y", "z", *QUATERNION))
PLANAR_ODOMETRY = Layout(("robot",), ("x", "y", "yaw"), (("z",),))
HEIGHT = Layout(("robot",), ("height",))
TRUTH = Layout(("robot",), ("x", "y"), (("z",), ("vx", "vy"), ("vz",), *_ATTITUDE))
ESTIMATES = Layout(
    ("robot", "status", "frame"),
    ("x", "y", "z", "vx", "vy", "vz"),
    (("std_x", "std_y", "std_z"), ("std_vx", "std_vy", "std_vz"), *_ATTITUDE),
)

_SYNONYMS = {"time": "t", "timestamp": "t", "stamp": "t", "distance": "range"}
_WITH_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_SI_UNITS = {"s", "sec", "seconds", "utc", "m", "metres", "meters", "m/s", "rad", "rad/s", "-", ""}
_SI_UNITS |= {"m/s2", "m/s^2", "m/s\xb2"}


def locate_columns(header: list[str], layout: Layout) -> dict[str, list[int]]:
    """Where each of the layout's columns stands. Its own name takes precedence over a synonym."""
    exact: dict[str, list[int]] = {}
    synonyms: dict[str, list[int]] = {}
    for index, cell in enumerate(header):
        title = cell.strip().strip("\ufeff#%\"' ").lower()
        if (unit := _WITH_UNIT.fullmatch(title)) and unit[2].strip() in _SI_UNITS:
            title = unit[1]
        title = re.sub(r"[\s-]+", "_", title)
        if title in layout.columns:
            exact.setdefault(title, []).append(index)
        elif _SYNONYMS.get(title) in layout.columns:
            synonyms.setdefault(_SYNONYMS[title], []).append(index)
    return synonyms | exact


def header_fault(found: dict[str, list[int]], layout: Layout) -> str | None:
    groups = [group for group in layout.optional_groups if found.keys() & set(group)]
    if missing := [name for name in sum(groups, layout.required) if name not in found]:
        return f"has no column {', '.join(missing)}"
    if twice := [name for name, places in found.items() if len(places) > 1]:
        return f"has the column {', '.join(twice)} twice"
    return None


def is_filler(cells: list[str], time_column: int, layout: Layout) -> bool:
    """A blank row, a row of units, a comment, or the header again where files were joined."""
    if time_column < len(cells) and cells[time_column][:1].isdigit():
        return False
    if all(cell.strip(" \t\0\x1a\ufeff()[]").lower() in _SI_UNITS for cell in cells):
        return True
    if cells[0].startswith("#") and not SPREADSHEET_ERROR.fullmatch(cells[0]):
        return True
    return not header_fault(locate_columns(cells, layout), layout)
