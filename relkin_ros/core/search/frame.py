"""Propose the frame of the robots' own sensors, and say how far the data rule out any other."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.filter import gauge
from relkin_ros.core.filter.state import ATTITUDE, POSITION, Belief
from relkin_ros.core.math import rotations
from relkin_ros.core.math.geometry import centre, orthogonal_fit
from relkin_ros.core.math.least_squares import Fit, Work, solve
from relkin_ros.core.math.statistics import chi_squared
from relkin_ros.core.search import guides
from relkin_ros.core.search.guides import Start
from relkin_ros.core.search.window import ITS_HEADING, Window

MARGIN = chi_squared(5e-8)  # by which the best frame must beat any other
HEADING_STD = 0.25  # rad, beyond which a heading is not yet known
FIRST_STEPS, MOST_STEPS = 6, 25
MISFIT_CHANCE = 1e-4
TOLERANCE = 1.3  # on a misfit's χ², as the noise is learnt and real sensors have errors of scale


@dataclass(frozen=True)
class Proposal:
    window: Window
    fit: Fit
    belief: Belief  # at the window's end
    heading_stds: Floats  # rad
    margin: float  # χ² over the best rival
    strains: Floats  # each robot's misfit, over the most that chance allows

    @property
    def fits(self) -> bool:
        return bool(self.strains.max() < 1)

    @property
    def positions(self) -> Floats:
        return self.window.positions(self.fit.parameters)

    @property
    def turn_std(self) -> float:
        return gauge.turn_std(self.belief, np.ones(len(self.strains), bool))

    def differs(self, ours: Floats, theirs: Floats) -> bool:
        """Whether two sets of its robots' positions are further apart than its own doubt."""
        ours, theirs = (centre(each).reshape(-1, ours.shape[-1]) for each in (ours, theirs))
        if not self.window.paths.compassed.any():
            theirs[:, :2] = theirs[:, :2] @ orthogonal_fit(theirs[:, :2], ours[:, :2], mirror=False)
        doubt = self.belief.variances(POSITION).mean()
        return bool(np.mean((theirs - ours) ** 2) > min(9 * doubt, np.mean(ours**2) / 8))


def propose(
    window: Window, starts: list[Start], delays: Floats, persistence: float, mirrors: bool = True
) -> Work[Proposal]:
    """Fit from each guide in `starts`, and then from the mirror images of the best."""
    fits = yield from _fit_all(window, starts, delays, np.inf)
    for _ in range(2 * mirrors):
        best = min(fits, key=lambda fit: fit.cost)
        images = guides.mirror_images(window.positions(best.parameters), window.paths)
        fits += yield from _fit_all(window, [*map(Start, images)], delays, best.cost)
        if min(fit.cost for fit in fits) > best.cost - MARGIN:
            break
    best, *others = sorted(fits, key=lambda fit: fit.cost)

    belief, heading_stds = _in_gauge(window, best)
    misfits, terms = window.misfits(best.parameters, persistence)
    limits = TOLERANCE * np.array([chi_squared(MISFIT_CHANCE, each + 1) for each in terms])
    yield 2 * window.effort
    alone = Proposal(window, best, belief, heading_stds, np.inf, misfits / limits)
    ours, margin = alone.positions, np.inf
    for fit in others:
        lead = (fit.cost - best.cost) / repeats(persistence)
        theirs = window.positions(fit.parameters)
        if alone.differs(ours, theirs):
            margin = min(margin, lead)
        if lead < MARGIN and not window.paths.compassed.any():
            # A heading that is another in a rival is not known.
            turns = (fit.parameters - best.parameters)[:, ITS_HEADING] - yaw_between(ours, theirs)
            heading_stds = np.maximum(heading_stds, np.abs(rotations.wrapped(turns)) / 3)
    return replace(alone, margin=margin, heading_stds=heading_stds)


def repeats(persistence: float) -> float:
    """By how much a χ² overstates its case, as errors that persist count again in every range."""
    return 1 + 10 * persistence


def yaw_between(ours: Floats, theirs: Floats) -> float:
    """The turn about z that lays the first positions on the second."""
    first, second = (centre(each)[..., :2] @ [1, 1j] for each in (ours, theirs))
    return float(np.angle(np.vdot(first, second)))


def _in_gauge(window: Window, fit: Fit) -> tuple[Belief, Floats]:
    """Without a north, headings are judged against the shape, and those known then hold the yaw."""
    belief, everyone, paths = window.belief(fit), np.ones(window.shape[0], bool), window.paths
    if not paths.compassed.any():
        gauge.project(belief, [gauge.shape_yaw(belief, everyone)])
    stds = np.sqrt(np.abs(belief.variances(ATTITUDE)[:, 2]))
    known = stds <= max(HEADING_STD, stds.min())
    gauge.fix(
        belief, gauge.Gauge(everyone, known, bool(paths.compassed.any()), bool(paths.floored.any()))
    )
    return belief, stds


def _fit_all(window: Window, starts: list[Start], delays: Floats, best: float) -> Work[list[Fit]]:
    """A few steps from every start show which to follow first, and so when to give up the rest."""
    begun = []
    for guide, turns in starts:
        yield 1.0 + window.effort
        begun.append(
            (yield from solve(window, window.start_from(guide, delays, turns), FIRST_STEPS))
        )
    fits = []
    for fit in sorted(begun, key=lambda fit: fit.cost):
        fits.append((yield from solve(window, fit, MOST_STEPS, 0.3, best + 3 * MARGIN)))
        best = min(best, fits[-1].cost)
    return fits
