"""How well each robot's sensors fit the track, to travel with an estimate."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Indices
from relkin_ros.core.models import HEIGHT, ODOMETRY, RANGE
from relkin_ros.core.models.height import OFFSET
from relkin_ros.core.models.odometry import SCALE
from relkin_ros.core.tracking.track import Track
from relkin_ros.pipeline.records import Fits


def fits_of(track: Track, slots: Indices) -> Fits | None:
    """None in an epoch without odometry or heights."""
    context, state, health = track.context, track.belief.state, track.health
    odometry, heights = context.observation.odometry.present, HEIGHT.users(context)
    if not (odometry.any() or heights.any()):
        return None
    columns = (
        (track.placed, health[RANGE.name].residuals),
        (ODOMETRY.users(context), health[ODOMETRY.name].residuals),
        (track.aligned & odometry, 1 + state[SCALE][:, 0]),
        (heights, health[HEIGHT.name].residuals),
        (heights, state[OFFSET][:, 0]),
    )
    return Fits(*(np.where(known, values, np.nan)[slots] for known, values in columns))
