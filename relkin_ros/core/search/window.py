"""The fit of robots' own paths to a window of ranges: each is shifted, turned about z, and bent."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, diagonals, times, transposed
from relkin_ros.core.filter.state import ATTITUDE, POSITION, Belief, Kind, layout_of
from relkin_ros.core.filter.update import GATE
from relkin_ros.core.math import lapack, rotations
from relkin_ros.core.math.geometry import centre
from relkin_ros.core.math.least_squares import Fit, NormalEquations, robust_costs, robust_weights
from relkin_ros.core.math.statistics import chi_squared
from relkin_ros.core.models.observations import Ranges
from relkin_ros.core.models.range import DELAY, predicted
from relkin_ros.core.search.own_paths import OwnPaths

# A robot's row of parameters: these two, its shift, and then the weights of its modes.
ITS_DELAY, ITS_HEADING = 0, 1
GUIDE_STD = 0.2  # m, of the paths that a start is taken from
RUN = 1.0  # s of one pair's residuals that are averaged, to see a misfit through the noise


class Window:
    """`ranges` are among the paths' robots, with ages from the last knot. They are held by pair."""

    def __init__(self, paths: OwnPaths, ranges: Ranges, delay_prior: Floats) -> None:
        self.paths = paths
        count, knots, dimension, modes = paths.modes.shape
        self._shift, self._weights = slice(2, 2 + dimension), slice(2 + dimension, None)
        self.shape = (count, 2 + dimension + modes)

        keys, ascending = np.sort(ranges.ends) @ [count, 1], ranges.ends[:, 0] < ranges.ends[:, 1]
        order = np.lexsort((ranges.ages, keys))
        keys, firsts, sizes = np.unique(keys[order], return_index=True, return_counts=True)
        places = np.arange(sizes.max())
        picks = order[firsts[:, None] + np.minimum(places, sizes[:, None] - 1)]
        self.pairs = np.column_stack(np.divmod(keys, count))
        self.distances, self.ages = ranges.distances[picks], ranges.ages[picks]
        self._precisions = (places < sizes[:, None]) / ranges.variances[picks]
        # The L ranges of a pair are on the last axis throughout, where NumPy is quickest.
        self._spline = transposed(paths.interpolation(self.ages)).copy()  # (pairs, K, L)
        flat_modes = transposed(paths.modes.reshape(count, knots, -1))[self.pairs]
        self._modes = (flat_modes @ self._spline[:, None]).reshape(
            len(keys), 2, dimension, modes, -1
        )
        self._levers: Floats | None = None
        if ranges.levers.any():
            levers = np.where(ascending[:, None, None], ranges.levers, ranges.levers[:, ::-1])[
                picks
            ]
            attitudes = paths.attitudes[
                self.pairs[:, :, None], self._spline.argmax(axis=1)[:, None]
            ]
            self._levers = transposed(times(attitudes, levers.swapaxes(1, 2))[..., :dimension])

        self._delay_precision = np.linalg.inv(delay_prior)
        self._incidence = np.eye(count)[self.pairs.T].swapaxes(1, 2)  # (2, n, pairs)
        self.columns = (self.pairs[:, :, None] * self.shape[1] + np.arange(self.shape[1])).reshape(
            len(keys), -1
        )
        self.effort = 0.3 + 2e-5 * picks.size * self.shape[1] + 1e-7 * (count * self.shape[1]) ** 3

    def positions(self, parameters: Floats) -> Floats:
        """(K, n, D), at the knots."""
        own = self.paths.at(parameters[:, self._weights])
        moved = own @ transposed(self._turns(parameters)) + parameters[:, None, self._shift]
        return moved.swapaxes(0, 1)

    def start_from(self, guide: Floats, delays: Floats, turns: Floats | None = None) -> Floats:
        """The parameters that come nearest to (K, n, D) positions, whatever their centroid does.

        `turns` are added to the headings that are free.
        """
        paths, parameters = self.paths, np.zeros(self.shape)
        parameters[:, ITS_DELAY], guide = delays, centre(guide)
        parameters[:, self._shift] = guide.mean(axis=0)
        guide = guide - guide.mean(axis=0)
        if (floored := paths.floored).any():
            heights = parameters[:, self._shift.stop - 1]
            heights += (paths.means[:, :, 2].mean(axis=1) - heights)[floored].mean()
            heights[floored] = 0.0
        centroid = np.zeros_like(guide[:, :1])
        for _ in range(3):
            nearest = paths.nearest((guide + centroid).swapaxes(0, 1), GUIDE_STD**2)
            parameters[:, ITS_HEADING], parameters[:, self._weights] = nearest[1:]
            centroid = self.positions(parameters).mean(axis=1, keepdims=True)
            centroid -= centroid.mean(axis=0)
        if turns is not None:
            parameters[:, ITS_HEADING] += turns * ~paths.compassed
        return parameters

    def assess(self, parameters: Floats) -> tuple[float, NormalEquations]:
        residuals, slopes, arms = self._residuals(parameters)
        errors = residuals**2 * self._precisions
        # An IMU may be far worse than it looks, so the modes' prior has a heavy tail.
        strains, knee = self.strains(parameters), self.paths.modes.shape[3]
        excess = np.maximum(strains / knee, 1.0)
        pull = self._delay_precision @ parameters[:, ITS_DELAY]
        cost = robust_costs(errors).sum() + (strains / excess + knee * np.log(excess)).sum()

        def equations() -> tuple[Floats, Floats]:
            rows, roots = self._rows(parameters, errors, slopes, arms)
            matrix, total = self._summed(rows @ transposed(rows)), parameters.size
            matrix[:, ITS_DELAY, :, ITS_DELAY] += self._delay_precision
            pulls = times(rows, residuals * roots)
            vector = np.bincount(self.columns.ravel(), pulls.ravel(), total).astype(float)
            vector = vector.reshape(self.shape)
            vector[:, ITS_DELAY] -= pull

            stiffness = np.full(self.shape, 1e-3)  # only holds what no range sees
            stiffness[self.paths.compassed, ITS_HEADING] = 1e12
            stiffness[self.paths.floored, self._shift.stop - 1] = 1e12
            stiffness[:, self._weights] = 1 / excess[:, None]
            vector[:, self._weights] -= (stiffness * parameters)[:, self._weights]
            diagonals(matrix := matrix.reshape(total, total))[:] += stiffness.ravel()
            return matrix, vector.ravel()

        return float(cost + pull @ parameters[:, ITS_DELAY]), equations

    def linearised(self, parameters: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The weighted rows, the residuals, their slopes, and the roots of their weights."""
        residuals, slopes, arms = self._residuals(parameters)
        rows, roots = self._rows(parameters, residuals**2 * self._precisions, slopes, arms)
        return rows, residuals, slopes, roots

    def misfits(self, parameters: Floats, persistence: float) -> tuple[Floats, Floats]:
        """Each robot's χ², of its bending and of its ranges' mean residuals; and its terms."""
        misfits, terms = (
            np.bincount(self.pairs.ravel(), each.repeat(2), self.shape[0]).astype(float)
            for each in self._runs(parameters, persistence)
        )
        return misfits + self.strains(parameters), terms

    def strains(self, parameters: Floats) -> Floats:
        """The χ² of each path's bending."""
        return (parameters[:, self._weights] ** 2).sum(axis=1)

    def most_noise(self, fit: Fit) -> float:
        """At most how far the ranges' errors over a second exceed those of their variances."""
        squares, terms = (each.sum() for each in self._runs(fit.parameters, 0.0))
        variances = lapack.inverse(fit.information).diagonal().reshape(self.shape)
        bends = (1 - variances[:, self._weights]).clip(0.0).sum()  # that the ranges decide
        freedom = terms - bends - self.shape[0] * (self._shift.stop - 1)
        return float(squares / chi_squared(0.9, freedom)) if freedom >= 1 else np.inf

    def belief(self, fit: Fit) -> Belief:
        """The robots' state at the last knot."""
        paths, parameters, count = self.paths, fit.parameters, self.shape[0]
        state, own = paths.end.copy(), paths.layout
        state.correct(own, times(paths.end_modes, parameters[:, self._weights]))
        turned = state.turn(own, parameters[:, ITS_HEADING])
        layout = layout_of(state.dimension, (*own.blocks, DELAY))
        jacobians, rest = np.zeros((count, layout.size, self.shape[1])), slice(own.size)
        jacobians[:, rest, self._weights] = turned @ paths.end_modes
        for block in own.blocks:
            if block.kind is Kind.VECTOR:
                swing = rotations.turn_directions(state[block])[..., -1]
                jacobians[:, layout[block], ITS_HEADING] = swing
        jacobians[:, layout[ATTITUDE].stop - 1, ITS_HEADING] = 1.0
        jacobians[:, layout[POSITION], self._shift] = np.eye(state.dimension)
        jacobians[:, layout[DELAY], ITS_DELAY] = 1.0
        state[POSITION] = state[POSITION] + parameters[:, self._shift]
        state[DELAY] = parameters[:, [ITS_DELAY]]
        half = jacobians @ lapack.inverse(fit.information).reshape(*self.shape, -1)
        covariance = jacobians @ half.reshape(count * layout.size, -1).T.reshape(*self.shape, -1)
        belief = Belief(state, layout, covariance.reshape(count * layout.size, -1))
        each = range(count)
        belief.by_robot[each, rest, each, rest] += turned @ paths.end_rest @ transposed(turned)
        return belief

    def _turns(self, parameters: Floats) -> Floats:
        dimension = self.paths.means.shape[2]
        return rotations.about_z(parameters[:, ITS_HEADING])[:, :dimension, :dimension]

    def _runs(self, parameters: Floats, persistence: float) -> tuple[Floats, Floats]:
        """Each pair's χ² of mean residuals, and how many there are."""
        errors = self._residuals(parameters)[0] * np.sqrt(self._precisions)
        errors = errors.clip(-(GATE**0.5), GATE**0.5)
        runs = (self.ages / max(RUN, self.paths.spacing)).astype(int).clip(0)
        cells = (np.arange(len(runs))[:, None] * (runs.max() + 1) + runs).ravel()
        size = len(runs) * (runs.max() + 1)
        sums = np.bincount(cells, errors.ravel(), size).reshape(len(runs), -1)
        counts = np.bincount(cells, self._precisions.ravel() > 0, size).reshape(sums.shape)
        squares = sums**2 / (counts * (1 + (counts - 1) * persistence) + 1e-9)
        return squares.sum(axis=1), (counts > 0).sum(axis=1)

    def _summed(self, blocks: Floats) -> Floats:
        """(n, W, n, W), from each pair's (2W, 2W)."""
        (count, width), (first, second) = self.shape, self.pairs.T
        blocks, matrix = blocks.reshape(-1, 2, width, 2, width), np.zeros(2 * self.shape)
        matrix[first, :, second], matrix[second, :, first] = blocks[:, 0, :, 1], blocks[:, 1, :, 0]
        own = np.einsum("peiej->epij", blocks).reshape(2, len(blocks), -1)
        matrix[range(count), :, range(count)] = (
            (self._incidence @ own).sum(0).reshape(count, width, -1)
        )
        return matrix

    def _rows(
        self, parameters: Floats, errors: Floats, slopes: Floats, arms: Floats
    ) -> tuple[Floats, Floats]:
        """(pairs, 2W, L), and the roots of the weights that are in them."""
        roots = np.sqrt(robust_weights(errors) * self._precisions)
        slopes = slopes * roots[:, None, None]
        rows = np.empty((len(roots), 2, self.shape[1], roots.shape[1]))
        rows[:, :, ITS_DELAY], rows[:, :, self._shift] = roots[:, None], slopes
        rows[:, :, ITS_HEADING] = slopes[:, :, 1] * arms[:, :, 0] - slopes[:, :, 0] * arms[:, :, 1]
        own_slopes = transposed(self._turns(parameters))[self.pairs] @ slopes
        np.einsum("pedl,pedml->peml", own_slopes, self._modes, out=rows[:, :, self._weights])
        return rows.reshape(len(roots), -1, roots.shape[1]), roots

    def _residuals(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """Also their (pairs, 2, D, L) slopes, and each antenna from the middle of its path."""
        turns, ends = self._turns(parameters), parameters[self.pairs]
        knots = (turns @ transposed(self.paths.at(parameters[:, self._weights])))[self.pairs]
        arms = knots @ self._spline[:, None]
        if self._levers is not None:
            arms += turns[self.pairs] @ self._levers
        antennas = arms + ends[:, :, self._shift, None]
        distances, slopes = predicted(antennas, ends[:, :, ITS_DELAY, None])
        return self.distances - distances, slopes, arms
