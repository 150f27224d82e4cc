"""Where well-known drivers keep their values. docs/sensors.md cites each definition."""

from __future__ import annotations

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
        ("LinktrackNodeframe2", "LinktrackNodeframe3"),
        RangeFields("nodes[].dis", "id", "nodes[].id"),
    ),
    "gtec": Preset(
        ("Ranging",), RangeFields("range", "tag_id|tagId", "anchor_id|anchorId", scale=1e-3)
    ),
    "px4": Preset(
        ("SensorUwb",),
        RangeFields("distance", "mac", "mac_dest", stamp="timestamp", stamp_scale=1e-6),
    ),
}


def preset_for(type_name: str) -> str:
    """The preset that reads a message type, or an empty string."""
    short_name = type_name.rpartition("/")[2]
    return next((name for name, preset in PRESETS.items() if short_name in preset.type_names), "")
