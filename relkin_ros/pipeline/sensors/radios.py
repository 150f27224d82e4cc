"""Which robot carries each radio, and where."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from relkin_ros.core.errors import SettingsError
from relkin_ros.pipeline.limits import MAX_ANTENNA_OFFSET, MAX_ID_LENGTH

AT_IMU = (0.0, 0.0, 0.0)


class Radio(NamedTuple):
    robot: str
    offset: tuple[float, ...] = AT_IMU  # m, in the IMU's frame


def parse_radios(entries: Iterable[str]) -> dict[str, Radio]:
    """Read entries of the form `RADIO=ROBOT` or `RADIO=ROBOT@X Y Z`."""
    radios: dict[str, Radio] = {}
    for entry in entries:
        name, _, rest = (part.strip() for part in entry.partition("="))
        robot, at, place = (part.strip() for part in rest.partition("@"))
        try:
            offset = tuple(float(word) for word in place.replace(",", " ").split())
        except ValueError:
            offset = ()
        if not name or not robot or (at and len(offset) != 3):
            raise SettingsError(
                f"radios: {entry!r} is not of the form 'RADIO=ROBOT' or 'RADIO=ROBOT@X Y Z'"
            )
        if not all(abs(value) <= MAX_ANTENNA_OFFSET for value in offset):
            raise SettingsError(f"radios: {entry!r} is over {MAX_ANTENNA_OFFSET:g} m from its IMU")
        if max(len(name), len(robot)) > MAX_ID_LENGTH:
            raise SettingsError(f"radios: {entry!r} has an id over {MAX_ID_LENGTH} characters")
        if name in radios:
            raise SettingsError(f"radios: radio {name!r} is listed twice")
        radios[name] = Radio(robot, offset or AT_IMU)
    return radios
