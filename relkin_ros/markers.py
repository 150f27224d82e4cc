"""An estimate as a `visualization_msgs/MarkerArray`, for RViz and Foxglove."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from relkin_ros.core.arrays import Floats
from relkin_ros.messages import Builder, Message
from relkin_ros.pipeline.records import Kinematics, Status

_ROBOT_SIZE = 0.3  # m
_ARROW_TIME = 1.0  # s: an arrow ends where the robot will be by then
_HEADING_LENGTH = 0.6  # m
_ELLIPSOID_SIGMAS = 3.0
_THINNEST = 1e-3  # m: RViz refuses a scale of zero

_STATUS_COLOURS = {Status.OK: (0.0, 0.62, 0.45, 1.0), Status.DEGRADED: (0.9, 0.62, 0.0, 1.0)}
_TEXT_COLOUR = (1.0, 1.0, 1.0, 1.0)
_ARROW_COLOUR = (0.34, 0.71, 0.91, 1.0)
_ELLIPSOID_COLOUR = (0.8, 0.47, 0.65, 0.35)
_LINK_COLOUR = (0.6, 0.6, 0.6, 0.4)


def marker_array(estimate: Kinematics, builder: Builder) -> Message:
    """Usable robots, their names, headings, velocities and uncertainties, and the links."""
    drawing = _Drawing(builder, estimate.stamp)
    yaws = estimate.body_yaws
    for row in np.flatnonzero(estimate.usable):
        position, velocity = estimate.positions[row], estimate.velocities[row]
        drawing.add(
            "robots", "SPHERE", _STATUS_COLOURS[estimate.statuses[row]], [_ROBOT_SIZE] * 3, position
        )
        above = position + np.array([0.0, 0.0, 1.5 * _ROBOT_SIZE])
        name = estimate.robots[row]
        drawing.add(
            "names", "TEXT_VIEW_FACING", _TEXT_COLOUR, (0, 0, _ROBOT_SIZE), above, text=name
        )
        if np.isfinite(yaws[row]):
            nose = position + _HEADING_LENGTH * np.array([np.cos(yaws[row]), np.sin(yaws[row]), 0])
            drawing.add("headings", "ARROW", _TEXT_COLOUR, (0.06, 0.15, 0), points=[position, nose])
        ends = [position, position + _ARROW_TIME * velocity]
        drawing.add("velocities", "ARROW", _ARROW_COLOUR, (0.04, 0.1, 0.0), points=ends)
        diameters, axes = _ellipsoid(estimate.covariances[row, :3, :3])
        drawing.add("uncertainty", "SPHERE", _ELLIPSOID_COLOUR, diameters, position, axes)
    link_ends = _link_ends(estimate)
    if len(link_ends):
        drawing.add("links", "LINE_LIST", _LINK_COLOUR, (0.01, 0.0, 0.0), points=link_ends)
    return builder.lookup("visualization_msgs/msg/MarkerArray")(markers=drawing.markers)


def _ellipsoid(covariance: Floats) -> tuple[Floats, Floats]:
    """The diameters, and the orientation as a quaternion."""
    variances, axes = np.linalg.eigh(covariance)
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    diameters = 2 * _ELLIPSOID_SIGMAS * np.sqrt(np.maximum(variances, 0.0))
    return np.maximum(diameters, _THINNEST), Rotation.from_matrix(axes).as_quat()


def _link_ends(estimate: Kinematics) -> Floats:
    if estimate.links is None:
        return np.zeros((0, 3))
    pairs = np.sort(np.column_stack([estimate.links.first, estimate.links.second]), axis=1)
    placed = np.unique(pairs[estimate.usable[pairs].all(axis=1)], axis=0)
    return estimate.positions[placed.ravel()]


class _Drawing:
    """A list of markers whose first wipes the drawing before."""

    def __init__(self, builder: Builder, stamp: float) -> None:
        self._builder = builder
        self._marker = builder.lookup("visualization_msgs/msg/Marker")
        header, no_bytes = builder.header(stamp), builder.sequence([], np.uint8)
        self._common: dict[str, Any] = {
            "header": header,
            "lifetime": builder.lookup("builtin_interfaces/msg/Duration")(sec=0, nanosec=0),
            "frame_locked": False,
            "colors": [],
            "texture_resource": "",
            "texture": builder.lookup("sensor_msgs/msg/CompressedImage")(
                header=header, format="", data=no_bytes
            ),
            "uv_coordinates": [],
            "mesh_resource": "",
            "mesh_file": builder.lookup("visualization_msgs/msg/MeshFile")(
                filename="", data=no_bytes
            ),
            "mesh_use_embedded_materials": False,
        }
        self.markers: list[Message] = []
        self.add("", "ARROW", _TEXT_COLOUR, (1, 1, 1), action="DELETEALL")

    def add(
        self,
        layer: str,
        shape: str,
        colour: tuple[float, float, float, float],
        scale: Iterable[float],
        position: Iterable[float] = (0, 0, 0),
        orientation: Iterable[float] = (0, 0, 0, 1),
        points: Iterable[Floats] = (),
        text: str = "",
        action: str = "ADD",
    ) -> None:
        builder = self._builder
        red, green, blue, alpha = colour
        marker = self._marker(
            ns=layer,
            id=len(self.markers),
            type=getattr(self._marker, shape),
            action=getattr(self._marker, action),
            pose=builder.pose(position, orientation),
            scale=builder.vector(scale),
            color=builder.lookup("std_msgs/msg/ColorRGBA")(r=red, g=green, b=blue, a=alpha),
            points=[builder.point(point) for point in points],
            text=text,
            **self._common,
        )
        self.markers.append(marker)
