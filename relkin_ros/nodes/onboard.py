"""The nodes that each robot runs when a swarm has no central machine."""

from __future__ import annotations


def topic_token(robot: str) -> str:
    """A robot's id as part of a topic's name, which allows only words that start with a letter."""
    token = "".join(
        c if c.isascii() and (c.isalnum() or c == "_") else f"x{ord(c):x}" for c in robot
    )
    return token if token[:1].isalpha() else f"id_{token}"


class Onboard:
    def __init__(self, robot: str, swarm_namespace: str = "") -> None:
        swarm = f"/{swarm_namespace.strip('/')}".rstrip("/")
        self.namespace = f"{swarm}/{topic_token(robot)}"
        # The topics that the robots' nodes share, beside their drivers' ranges.
        self.remappings = [(topic, f"{swarm}/{topic}") for topic in ("summaries", "accelerations")]
        self.defaults = {
            "origin": robot,
            "frame_id": f"{topic_token(robot)}/swarm",
            "accel_repeats": "3",
        }
        # Each executable, with the parameters that it must have.
        self.nodes = {
            "ranging_aggregator": {},
            "imu_aggregator": {"robots": robot, "origin": robot},
            "estimator": {},
        }

    @property
    def arguments(self) -> list[str]:
        """The namespace and the remappings, for a command line."""
        rules = [("__ns", self.namespace), *self.remappings]
        return [word for old, new in rules for word in ("-r", f"{old}:={new}")]
