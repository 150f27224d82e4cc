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
_WITH_UNIT = re.compile(r"([^(\[]*)[(\[](.*)[)\]]")
_TIME_WITH_UNIT = re.compile(r"(?:t|time|timestamp|stamp)[\s_/(\[-]+(\w+)\s*[)\]]?")
_PER_SECOND = {
    unit: count
    for count, units in (
        (1.0, "s sec secs seconds"),
        (1e3, "ms msec millis milliseconds"),
        (1e6, "us \xb5s \u03bcs usec micros microseconds"),
        (1e9, "ns nsec nanos nanoseconds"),
    )
    for unit in units.split()
}
_LONGEST_TITLE = 200
_SI_UNITS = {"s", "sec", "seconds", "utc", "m", "metres", "meters", "m/s", "rad", "rad/s", "-", ""}
_SI_UNITS |= {"m/s2", "m/s^2", "m/s\xb2"}


def locate_columns(header: list[str], layout: Layout) -> dict[str, list[int]]:
    """Where each of the layout's columns stands. Its own name takes precedence over a synonym."""
    exact: dict[str, list[int]] = {}
    synonyms: dict[str, list[int]] = {}
    in_seconds: dict[str, list[int]] = {}
    scaled: dict[str, list[int]] = {}
    for index, cell in enumerate(header):
        title = _title(cell)
        if (unit := _WITH_UNIT.fullmatch(title)) and unit[2].strip() in _SI_UNITS:
            title = unit[1].rstrip()
        elif count := time_unit(cell):
            (in_seconds if count == 1 else scaled).setdefault("t", []).append(index)
            continue
        title = re.sub(r"[\s-]+", "_", title)
        if title in layout.columns:
            exact.setdefault(title, []).append(index)
        elif _SYNONYMS.get(title) in layout.columns:
            synonyms.setdefault(_SYNONYMS[title], []).append(index)
    return scaled | in_seconds | synonyms | exact


def time_unit(cell: str) -> float | None:
    """How many of its units make a second, if a title such as `t (ms)` or `time_us` tells."""
    found = _TIME_WITH_UNIT.fullmatch(_title(cell))
    return _PER_SECOND.get(found[1]) if found else None


def _title(cell: str) -> str:
    return cell.strip().strip("\ufeff#%\"' ").lower()[:_LONGEST_TITLE]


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
