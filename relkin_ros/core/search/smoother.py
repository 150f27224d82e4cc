"""A filter for each robot by itself, which keeps a copy of its position at every knot."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, diagonals, times, transposed
from relkin_ros.core.filter.predict import advance
from relkin_ros.core.filter.state import ATTITUDE, POSITION, Layout, State
from relkin_ros.core.filter.update import Measurement
from relkin_ros.core.models import OWN_MODELS
from relkin_ros.core.models.model import Context, in_use, steps_of


class KnotSmoother:
    """It moves `state`, whose errors have these (n, S) `stds` at first."""

    def __init__(self, state: State, layout: Layout, stds: Floats, knots: int) -> None:
        self._state, self._layout = state, layout
        count, size, width = state.count, layout.size, knots * state.dimension
        self.knots = np.zeros((count, width))
        self.attitudes: list[Floats] = []
        # The state's covariance with itself, and then with the knots so far.
        self._cross = stds[:, :, None] ** 2 * np.eye(size)
        # No update needs the knots' own, so what each takes from that is put by until the next.
        self._among_knots = np.zeros((count, width, width))
        self._gains: list[Floats] = []
        self._crosses: list[Floats] = []

    def keep_knot(self) -> None:
        size, part = self._layout.size, self._layout[POSITION]
        self._settle()
        start = self._cross.shape[2] - size
        self._cross = np.concatenate([self._cross, self._cross[:, :, part]], axis=2)
        knot, ties = slice(start, self._cross.shape[2] - size), self._cross[:, part, size:]
        self._among_knots[:, knot, : knot.stop] = ties
        self._among_knots[:, : knot.stop, knot] = transposed(ties)
        self.knots[:, knot] = self._state[POSITION]
        self.attitudes.append(self._state[ATTITUDE].copy())

    def step(self, context: Context) -> None:
        state, layout, size = self._state, self._layout, self._layout.size
        models = in_use(OWN_MODELS, context)
        jacobians, noises = advance(state, layout, steps_of(models, state, context))
        self._cross = jacobians @ self._cross
        self._cross[:, :, :size] = self._cross[:, :, :size] @ transposed(jacobians) + noises
        errors: Floats = np.zeros((state.count, self._cross.shape[2]))
        for model, users in models.items():
            if (measurement := model.measure(state, context, users)) is not None:
                self._update(errors, measurement.only_from(model.counted(context)))
        state.correct(layout, errors[:, :size])
        self.knots[:, : errors.shape[1] - size] += errors[:, size:]

    def joint(self) -> Floats:
        """Each robot's covariance of its state, and then its knots."""
        self._settle()
        ties = transposed(self._cross[:, :, self._layout.size :])
        return np.block([[self._cross], [ties, self._among_knots]])

    def _update(self, errors: Floats, measurement: Measurement) -> None:
        size = self._layout.size
        blocks, rows = measurement.rows(self._layout)
        robots = slice(None) if len(rows) == len(errors) else measurement.robots[:, 0]
        jacobians = np.zeros((len(rows), rows.shape[2], size))
        jacobians[:, :, self._layout.columns(blocks)] = rows[:, 0]
        innovations = measurement.residuals - times(jacobians, errors[robots, :size])
        gains, cross = np.zeros((2, len(errors), rows.shape[2], errors.shape[1]))
        cross[robots] = own = jacobians @ self._cross[robots]
        spread = own[:, :, :size] @ transposed(jacobians)
        weights = measurement.weights(innovations, diagonals(spread))[0]
        diagonals(spread)[:] += 1 / (weights + 1e-12)
        gains[robots] = (1 / spread if rows.shape[2] == 1 else np.linalg.inv(spread)) @ own
        self._cross -= transposed(gains[:, :, :size]) @ cross
        errors[robots] += (innovations[:, None] @ gains[robots])[:, 0]
        self._gains.append(gains[:, :, size:])
        self._crosses.append(cross[:, :, size:])

    def _settle(self) -> None:
        if self._gains:
            gains, crosses = (np.concatenate(each, axis=1) for each in (self._gains, self._crosses))
            known = slice(gains.shape[2])
            self._among_knots[:, known, known] -= transposed(gains) @ crosses
            self._gains, self._crosses = [], []
