"""How each sensor is turned on its robot, as /tf_static says."""

from __future__ import annotations

from typing import Any

from relkin_ros.pipeline.sensors import rotations
from relkin_ros.pipeline.sensors.rotations import IDENTITY, Quaternion

_TOPIC = "/tf_static"
_OFF_ROBOT = ("earth", "world", "map", "odom")  # REP 105's fixed frames, and Gazebo's
_BODY = "base_link"
_MAX_FRAMES = 100_000


def is_static_tf(topic: str, type_name: str) -> bool:
    return f"/{topic}".endswith(_TOPIC) and type_name.endswith(("/TFMessage", "/tfMessage"))


class StaticFrames:
    """One tree for each namespace that has a `tf_static`, as robots often share frame names."""

    def __init__(self) -> None:
        self._trees: dict[str, dict[str, tuple[str, Quaternion]]] = {}
        self._known: dict[tuple[str, str, str], Quaternion | None] = {}

    def add(self, topic: str, message: Any) -> None:
        tree = self._trees.setdefault(_absolute(topic).removesuffix(_TOPIC), {})
        for each in message.transforms:
            turn = each.transform.rotation
            quaternion = (turn.x, turn.y, turn.z, turn.w)
            if rotations.is_unit(quaternion) and len(tree) < _MAX_FRAMES:
                parent, child = each.header.frame_id.lstrip("/"), each.child_frame_id.lstrip("/")
                tree[child] = parent, rotations.normalised(quaternion)
        self._known.clear()

    def mount(self, topic: str, frame: str, body: str) -> Quaternion | None:
        """From the axes of a sensor on `topic` to the body's. `body` is the odometry's, or ""."""
        if not self._trees:
            return None
        key = topic, frame, body
        if key not in self._known:
            if len(self._known) >= _MAX_FRAMES:
                self._known.clear()
            spaces = (space for space in self._trees if _absolute(topic).startswith(f"{space}/"))
            found = (
                _mount(self._trees[space], frame.lstrip("/"), body.lstrip("/"))
                for space in sorted(spaces, reverse=True)
            )
            self._known[key] = next(filter(None, found), None)
        return self._known[key]


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


def _mount(tree: dict[str, tuple[str, Quaternion]], frame: str, body: str) -> Quaternion | None:
    """The body is the odometry's frame, else a base_link, else the robot's topmost frame."""
    root, to_root = _climb(tree, frame)
    bases = (name for name in (root, *tree) if name.endswith(_BODY))
    for name in (body, *bases, root):
        other_root, body_to_root = _climb(tree, name)
        if other_root == root:
            return (
                None
                if name == frame
                else rotations.compose(rotations.inverse(body_to_root), to_root)
            )
    return None


def _climb(tree: dict[str, tuple[str, Quaternion]], frame: str) -> tuple[str, Quaternion]:
    """The topmost frame that is still on the robot, and the rotation into it."""
    rotation, seen = IDENTITY, set()
    while frame in tree and frame not in seen and tree[frame][0].split("/")[-1] not in _OFF_ROBOT:
        seen.add(frame)
        frame, step = tree[frame]
        rotation = rotations.compose(step, rotation)
    return frame, rotation
