"""How well each robot's sensors fit the track, to travel with an estimate."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask, some
from relkin_ros.core.models import HEIGHT, ODOMETRY, RANGE
from relkin_ros.core.models.height import OFFSET
from relkin_ros.core.models.odometry import SCALE
from relkin_ros.core.tracking.track import Track
from relkin_ros.pipeline.records import Fits


def sensor_fits(track: Track) -> dict[str, tuple[Mask, Floats]]:
    """For whom each figure is known, and its values. The order is that of `Fits`."""
    context, state, health = track.context, track.belief.state, track.health
    heights = HEIGHT.users(context)
    return {
        "range_residual": (track.placed, health[RANGE.name].residuals),
        "odometry_residual": (ODOMETRY.users(context), health[ODOMETRY.name].residuals),
        "odometry_scale": (
            track.aligned & context.observation.odometry.present,
            1 + state[SCALE][:, 0],
        ),
        "height_residual": (heights, health[HEIGHT.name].residuals),
        "height_offset": (heights, state[OFFSET][:, 0]),
    }


def fits_of(track: Track, slots: Indices) -> Fits | None:
    """None in an epoch without odometry or heights."""
    if not (some(track.context.observation.odometry.present) or track.has_floor):
        return None
    known, values = zip(*sensor_fits(track).values(), strict=True)
    return Fits(*np.where(known, values, np.nan).take(slots, axis=1))
