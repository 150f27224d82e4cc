"""The warning for a replay that ends without ever having had the `imu` frame."""

from __future__ import annotations

from relkin_ros.evaluation.check.prospect import LEAST_HEIGHTS
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.settings import Settings


def notice_no_frame(settings: Settings, estimator: Health, sensors: Health) -> None:
    """The fused method says so itself, but only in a run that lasts long enough."""
    if ("no_frame", SWARM) in estimator.seen:
        return
    cause = "there is no frame to steer by"
    if settings.method != "fused":
        cause += ", as the closed forms give only the shape"
        estimator.notice("no_frame", SWARM, cause, "set method to fused")
        return
    if reason := str(estimator.gauges.get(("state", SWARM), "")).partition(": ")[2]:
        cause += f": {reason}"
    gauges = [name for name, _ in sensors.gauges]
    remedies = ["record for longer, while the robots move differently and along bends"]
    if gauges.count("odometry_rate") < 2:
        remedies.append("set odometry_topics if they have odometry")
    if settings.dimension == 3 and gauges.count("height_rate") < LEAST_HEIGHTS:
        remedies.append("set height_topics if they have rangefinders")
    remedies.append("`relkin check` tells what the recording lacks")
    estimator.notice("no_frame", SWARM, cause, "; ".join(remedies))
