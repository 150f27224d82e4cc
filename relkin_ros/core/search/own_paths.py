"""Dead reckoning: each robot's path over a window, by its own sensors and on its own axes.

Whatever those sensors are, they leave a Gaussian over the path. It is kept as a mean and a few
modes at evenly spaced knots, and that is all that the search needs to know of them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask, some, times, transposed
from relkin_ros.core.filter.state import ATTITUDE, POSITION, VELOCITY, Layout, State, layout_of
from relkin_ros.core.math import rotations
from relkin_ros.core.math.least_squares import Work
from relkin_ros.core.models import COMPASS, HEIGHT, INERTIAL, OWN_MODELS
from relkin_ros.core.models.inertial import body_axes
from relkin_ros.core.models.model import Context, blocks_of, in_use
from relkin_ros.core.models.observations import ImuIncrements, Observation
from relkin_ros.core.models.odometry import leans_on_odometry
from relkin_ros.core.models.orientation import USUAL_TILT_STD
from relkin_ros.core.models.speed import USUAL_SPEED
from relkin_ros.core.search.smoother import KnotSmoother

KNOT_SPACING = 0.4  # s
START_TILT_STD, START_HEIGHT_STD = 0.15, 30.0  # rad and m
LEVELLING_TIME = 3.0  # s, over which a robot's acceleration averages out
MOST_MODES = 16  # for each axis


@dataclass(frozen=True)
class OwnPaths:
    """n robots, K knots, and M modes whose weights have unit priors. Each path is centred."""

    spacing: float  # s
    means: Floats  # (n, K, D)
    modes: Floats  # (n, K, D, M), at right angles to each other
    attitudes: Floats  # (n, K, 3, 3)
    compassed: Mask  # whose own axes have the shared north
    floored: Mask  # whose heights are above the floor, and so are not centred
    end: State  # at the last knot
    layout: Layout
    end_modes: Floats  # (n, S, M)
    end_rest: Floats  # (n, S, S), the covariance that the modes leave

    @property
    def share_north(self) -> bool:
        return bool(self.compassed.mean() > 0.5)

    @property
    def span(self) -> float:
        return self.spacing * (self.means.shape[1] - 1)

    def of(self, robots: Indices) -> OwnPaths:
        rows = {name: each[robots] for name, each in vars(self).items() if hasattr(each, "shape")}
        return replace(self, end=self.end.copy(robots), **rows)

    def advanced(self, robot: int, seconds: float) -> OwnPaths:
        """As if one robot's sensors had been stamped so much earlier. Its end stays as it is."""
        ages = self.spacing * np.arange(self.means.shape[1])[::-1] - seconds
        spline = self.interpolation(ages.clip(-self.spacing, self.span + self.spacing))
        means, modes = self.means.copy(), self.modes.copy()
        for each in (means, modes):
            each[robot] = np.tensordot(spline, each[robot], 1)
        return replace(self, means=means, modes=modes)

    def at(self, weights: Floats) -> Floats:
        return self.means + times(
            self.modes.reshape(len(weights), -1, weights.shape[1]), weights
        ).reshape(self.means.shape)

    def interpolation(self, ages: Floats) -> Floats:
        """(..., K): the weights of the knots at times before the last one, by local cubics."""
        count = self.means.shape[1]
        places = count - 1 - ages / self.spacing
        first = np.clip(np.floor(places).astype(int) - 1, 0, count - 4)
        basis = np.vander((places - first).ravel(), 4, increasing=True) @ _CUBICS
        weights = np.zeros((*ages.shape, count))
        np.put_along_axis(
            weights, first[..., None] + np.arange(4), basis.reshape(*ages.shape, 4), axis=-1
        )
        return weights

    def nearest(self, wanted: Floats, variance: float) -> tuple[Floats, Floats, Floats]:
        """Each path's least misfit to centred (n, K, D) ones, with its heading and its weights."""
        angles, trials = _ANGLES, _TRIALS
        level, across = np.arange(wanted.shape[2]) < 2, rotations.turn_directions(wanted)[..., -1]
        # On a robot's own axes, the gap to its path is linear in its heading's cosine and sine.
        parts = np.stack([wanted * level, across, wanted * ~level - self.means], axis=3)
        parts[self.floored, :, 2:] = 0.0
        flat = parts.reshape(len(parts), -1, 3)
        form = transposed(flat) @ self.unexplained(parts, variance).reshape(flat.shape)
        misfits = (form @ trials * trials).sum(axis=1)
        best = np.where(self.compassed, len(angles) // 2, misfits.argmin(axis=1))
        weights = self.weights_for(parts @ trials.T[best][:, None, :, None], variance)[:, :, 0]
        return misfits[np.arange(len(best)), best], angles[best], weights

    def unexplained(self, paths: Floats, variance: float) -> Floats:
        """What is left of (n, K, D, J) paths, with this variance at a knot, by the best weights."""
        flat = paths.reshape(len(paths), -1, paths.shape[-1])
        modes = self.modes.reshape(*flat.shape[:2], -1)
        return (flat - modes @ self.weights_for(paths, variance)).reshape(paths.shape)

    def weights_for(self, paths: Floats, variance: float) -> Floats:
        flat = paths.reshape(len(paths), -1, paths.shape[-1])
        modes = self.modes.reshape(*flat.shape[:2], -1)
        return (
            transposed(modes)
            @ flat
            / (np.einsum("nkm,nkm->nm", modes, modes) + variance)[:, :, None]
        )


_ANGLES = np.linspace(-np.pi, np.pi, 60, endpoint=False)
_TRIALS = np.array([np.cos(_ANGLES), -np.sin(_ANGLES), np.ones_like(_ANGLES)])
_CUBICS = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))


def reckon(
    observations: list[Observation], context: Context, dimension: int, least_variance: float
) -> Work[OwnPaths]:
    """The observations span a whole number of knots. Modes below `least_variance` are left out."""
    ends = [
        replace(context, observation=observations[end]) for end in (0, len(observations) // 2, -1)
    ]
    context, count, stride = ends[0], len(context.aligned), observations[0].epochs_in(KNOT_SPACING)
    layout = layout_of(
        dimension, blocks_of(model for end in ends for model in in_use(OWN_MODELS, end))
    )
    state, size, inertial = State(dimension, count), layout.size, INERTIAL.users(context)
    state[ATTITUDE][inertial] = _level_attitudes(observations)[inertial]
    # From a standstill, the first odometry would seem to show its scale.
    odometry = observations[0].odometry
    moving = times(state[ATTITUDE] @ body_axes(context), odometry.velocities)[:, :dimension]
    state[VELOCITY] = moving * leans_on_odometry(context)[:, None]
    compassed, floored = COMPASS.users(context), HEIGHT.users(ends[1])
    floored &= context.health[HEIGHT.name].sound
    context.health[HEIGHT.name].faults[~floored] = "not through the window"
    stds = np.zeros((count, size))
    for block in layout.blocks:
        stds[:, layout[block]] = block.std
    stds[:, layout[VELOCITY]] = 1.5 * USUAL_SPEED
    tilts = np.where(inertial, START_TILT_STD, USUAL_TILT_STD)
    stds[:, layout[ATTITUDE]] = tilts[:, None] * np.column_stack([np.ones((count, 2)), compassed])
    stds[floored, layout[POSITION].stop - 1] = START_HEIGHT_STD
    smoother = KnotSmoother(state, layout, stds, len(observations) // stride + 1)
    smoother.keep_knot()
    steps = _knot_by_knot(observations, stride)
    per_knot = len(steps) * stride // len(observations)
    for number, observation in enumerate(steps, 1):
        smoother.step(replace(context, observation=observation))
        if number % per_knot == 0:
            smoother.keep_knot()
            yield 0.35 * per_knot
    joint, knots, attitudes = smoother.joint(), smoother.knots, smoother.attitudes

    shifting = np.eye(dimension) - floored[:, None, None] * np.diag(np.arange(dimension) == 2)
    centring = np.eye(knots.shape[1]) - np.tile(shifting, (len(attitudes),) * 2) / len(attitudes)
    means = times(centring, knots).reshape(count, -1, dimension)
    outputs = np.tile(np.eye(joint.shape[1]), (count, 1, 1))
    outputs[:, size:, size:] = centring
    outputs[:, layout[POSITION]], state[POSITION] = outputs[:, -dimension:], means[:, -1].copy()
    joint = outputs @ joint @ transposed(outputs)
    powers, shapes = np.linalg.eigh(joint[:, size:, size:])
    kept = int(np.clip((powers > least_variance).sum(axis=1).max(), 1, MOST_MODES * dimension))
    sizes, shapes = np.sqrt(np.maximum(powers[:, None, -kept:], 1e-12)), shapes[:, :, -kept:]
    end_modes = joint[:, :size, size:] @ shapes / sizes
    yield 1e-4 * count * knots.shape[1] ** 2
    return OwnPaths(
        stride * observations[0].period,
        means,
        (shapes * sizes).reshape(*means.shape, kept),
        np.stack(attitudes, axis=1),
        compassed,
        floored,
        state,
        layout,
        end_modes,
        joint[:, :size, :size] - end_modes @ transposed(end_modes),
    )


def _level_attitudes(observations: list[Observation]) -> Floats:
    """For the IMUs in the first of these epochs: as reported, or else by gravity."""
    first, early = observations[0].imu, observations[: observations[0].epochs_in(LEVELLING_TIME)]
    ups = np.sum([each.imu.velocities for each in early], axis=0)
    levelled = rotations.levelling(np.where(first.gravities[:, None] > 0, ups, [0.0, 0.0, 1.0]))
    return np.where(first.oriented[:, None, None], first.references, levelled)


def _knot_by_knot(observations: list[Observation], stride: int) -> list[Observation]:
    """IMUs' increments add up, so without other sensors one step will do for each knot."""
    first = observations[0]
    if any(some(each.odometry.present | each.heights.present) for each in observations):
        return observations
    merged = ImuIncrements.merged([each.imu for each in observations], stride, first.period)
    return [
        replace(first, index=index, period=stride * first.period, imu=imu)
        for index, imu in enumerate(merged)
    ]
