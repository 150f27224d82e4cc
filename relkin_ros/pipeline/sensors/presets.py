"""Where well-known drivers keep their values. docs/sensors.md cites each definition."""

from __future__ import annotations

import math
from typing import NamedTuple


class RangeFields(NamedTuple):
    """Field paths into a range message. `[]` marks a list with one entry for each peer."""

    distance: str
    source: str = ""
    target: str = ""
    variance: str = ""
    stamp: str = ""  # empty: header.stamp, if there is one
    stamp_scale: float = 1.0
    scale: float = 1.0
    status: str = ""  # a field that is not 0 when the range failed
    failed: float = math.inf  # this distance, or more, marks one too


class Preset(NamedTuple):
    # Without their package, which differs between the ROS 2 ports of one driver.
    type_names: tuple[str, ...]
    layout: RangeFields


PRESETS = {
    "relkin": Preset(("Ranges",), RangeFields("ranges[]", "robot", "peers[]", "variances[]")),
    "tiers": Preset(("Range",), RangeFields("range", variance="variance")),
    "dwm1001": Preset(("Float64", "Float32"), RangeFields("data")),
    "decar": Preset(("RangeStamped",), RangeFields("range", "from_id", "to_id")),
    "nooploop": Preset(
        ("LinktrackNodeframe2", "LinktrackNodeframe3", "LinktrackNodeframe5"),
        RangeFields("nodes[].dis", "id", "nodes[].id"),
    ),
    "gtec": Preset(
        ("Ranging",), RangeFields("range", "tag_id|tagId", "anchor_id|anchorId", scale=1e-3)
    ),
    # Its `ts` counts from the radio's boot, so the arrival time is the better stamp.
    "pozyx": Preset(
        ("PozyxRanging",),
        RangeFields("range", "origin_id|originId", "destination_id|destinationId", scale=1e-3),
    ),
    "px4": Preset(
        ("SensorUwb",),
        RangeFields(
            "distance",
            "mac",
            "mac_dest",
            stamp="timestamp",
            stamp_scale=1e-6,
            status="status",
            failed=655.345,  # 0xFFFF cm, less what a float32 rounds off
        ),
    ),
}


def preset_for(type_name: str) -> str:
    """The preset that reads a message type, or an empty string."""
    short_name = type_name.rpartition("/")[2]
    return next((name for name, preset in PRESETS.items() if short_name in preset.type_names), "")
