"""Where well-known drivers keep their values. docs/sensors.md cites each definition."""

from __future__ import annotations

from typing import NamedTuple


class Layout(NamedTuple):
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
    layout: Layout


PRESETS = {
    "relkin": Preset(("Ranges",), Layout("ranges[]", "robot", "peers[]", "variances[]")),
    "tiers": Preset(("Range",), Layout("range", variance="variance")),
    "dwm1001": Preset(("Float64", "Float32"), Layout("data")),
    "decar": Preset(("RangeStamped",), Layout("range", "from_id", "to_id")),
    "nooploop": Preset(
        ("LinktrackNodeframe2", "LinktrackNodeframe3"), Layout("nodes[].dis", "id", "nodes[].id")
    ),
    "gtec": Preset(("Ranging",), Layout("range", "tag_id|tagId", "anchor_id|anchorId", scale=1e-3)),
    "px4": Preset(
        ("SensorUwb",), Layout("distance", "mac", "mac_dest", stamp="timestamp", stamp_scale=1e-6)
    ),
}


def preset_for(type_name: str) -> str:
    """The preset that reads a message type, or an empty string."""
    short_name = type_name.rpartition("/")[2]
    return next((name for name, preset in PRESETS.items() if short_name in preset.type_names), "")
