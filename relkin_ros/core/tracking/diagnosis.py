"""Which one fault a window's fit points to: two ids, a radio, a clock, or the ranges as a whole.

Each is tried by fitting again as if it were so. It stands only if all then fits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.math.least_squares import Work
from relkin_ros.core.models import COMPASS, INERTIAL, ODOMETRY
from relkin_ros.core.search import guides
from relkin_ros.core.search.frame import MARGIN, Proposal, propose, repeats
from relkin_ros.core.search.guides import Start
from relkin_ros.core.search.own_paths import OwnPaths
from relkin_ros.core.search.unmodelled import LAG, OFFSET, RATE, Evidence, evidence
from relkin_ros.core.search.window import GUIDE_STD, Window
from relkin_ros.core.tracking import remedies
from relkin_ros.core.tracking.excerpt import Excerpt
from relkin_ros.core.tracking.radios import CLEARLY, FAR_OFFSET
from relkin_ros.core.tracking.range_calibration import PRIOR_STDS, PROOF
from relkin_ros.core.tracking.track import STRAINED, Track
from relkin_ros.core.tracking.trust import DISAGREES, LATE, LEAST_LAG

MOST_ROUNDS = 5
LEAST_SPAN = 4.0  # s. Over less, one fault may pass for another
MOST_PARTNERS = 5  # that are tried for the robot that fits worst
BADLY = 2.0  # times the misfit that chance allows
WORTH_A_TRY = 3.0  # standard deviations


class _Fault(NamedTuple):
    """One robot's."""

    unknowns: list[int]
    prior_stds: Floats  # of those, and of the two scales
    least: float  # of the first, that is worth naming
    most: float  # and that a window can show
    # The same ranges, with the fault allowed for and without.
    windows: Callable[[Excerpt, OwnPaths, int, Floats], tuple[Window, Window]]

    def evidence(self, found: Evidence, robot: int) -> Evidence:
        return found.own(robot, self.unknowns)


def _with_lag(excerpt: Excerpt, paths: OwnPaths, robot: int, lag: Floats) -> tuple[Window, Window]:
    ages, ends = excerpt.ranges.ages + lag[0], excerpt.ranges.ends
    ranges = excerpt.ranges.select((ends != robot).all(axis=1) | ((ages > 0) & (ages < paths.span)))
    return excerpt.window(paths.advanced(robot, -lag[0]), ranges), excerpt.window(paths, ranges)


def _with_offset(
    excerpt: Excerpt, paths: OwnPaths, robot: int, offset: Floats
) -> tuple[Window, Window]:
    ranges = excerpt.ranges
    excess = (offset[0] - offset[1] * ranges.ages) * (ranges.ends == robot).any(axis=1)
    mended = replace(ranges, distances=ranges.distances - excess)
    return excerpt.window(paths, mended), excerpt.window(paths)


_LATE = _Fault([LAG], PRIOR_STDS, LEAST_LAG, 1.5, _with_lag)
_OFFSET = _Fault(
    [OFFSET, RATE], np.array([2.0, 0.1, *PRIOR_STDS[1:]]), FAR_OFFSET, 50, _with_offset
)


def examine(running: Track, excerpt: Excerpt, proposal: Proposal) -> Work[Proposal | None]:
    """The fit, with the ranges calibrated anew. None if a robot was at fault, and is set aside."""
    found = evidence(proposal, excerpt.persistence)
    if not _is_vouched_for(excerpt) and (
        yield from _find_culprit(running, excerpt, proposal, found)
    ):
        return None
    track, before, refitted = excerpt.track, excerpt.track.range_calibration, proposal
    epochs = range(excerpt.trail[0].observation.index, excerpt.trail[-1].observation.index + 1)
    for _ in range(MOST_ROUNDS):
        used = track.range_calibration
        track.range_calibration = before.updated(found.common(), used.applied, epochs)
        plausible = track.range_calibration.is_plausible(proposal.window.paths.span)
        if not (plausible and track.range_calibration.differs(used)):
            break
        refitted = yield from _refit(excerpt, excerpt.window(proposal.window.paths), refitted)
        found = evidence(refitted, excerpt.persistence)
    if not refitted.fits or track.range_calibration.differs(used):
        track.range_calibration = before
        return proposal
    running.range_calibration = track.range_calibration
    most = excerpt.factor * refitted.window.most_noise(refitted.fit)
    running.least_factor = track.least_factor = min(most, 1.0)
    if track.range_calibration.differs(before):
        for each in (running, track):
            _pardon(each)
    running.examined_noise = track.examined_noise = running.own_noise
    return refitted


def _is_vouched_for(excerpt: Excerpt) -> bool:
    """Whether the filter has followed these robots' sensors with ease, and for longer."""
    track, robots = excerpt.track, excerpt.robots
    factors = track.health[INERTIAL.name].noise * track.health[ODOMETRY.name].noise
    at_ease = factors[robots].max() < STRAINED**2 and not track.strains_ranges
    return bool(at_ease and excerpt.is_outlasted)


def _find_culprit(
    running: Track, excerpt: Excerpt, proposal: Proposal, found: Evidence
) -> Work[bool]:
    """True if some robot in the window is at fault, or may still be."""
    robots, is_long = excerpt.robots, proposal.window.paths.span >= LEAST_SPAN
    for pair in _likely_swaps(excerpt, proposal):
        lead = yield from _try_swapped(excerpt, proposal, pair)
        if lead > MARGIN and is_long and running.placed[robots[pair]].all():
            _pardon(running)
            remedies.swap_ids(running, robots[pair], all_along=True)
        if lead > CLEARLY:
            return True
    if not is_long:
        return False
    shared = found.common().gain(PRIOR_STDS)
    suspects = [(kind, robot) for kind in (_LATE, _OFFSET) for robot in range(len(robots))]
    gains = [kind.evidence(found, robot).gain(kind.prior_stds) for kind, robot in suspects]
    scales = found.own(0, []).gain(PRIOR_STDS[1:])
    if max(gains) < max(shared, scales + WORTH_A_TRY**2):
        return False
    kind, robot = suspects[int(np.argmax(gains))]
    if (values := (yield from _try(kind, robot, excerpt, proposal, found))) is None:
        return False
    _pardon(running)
    robot, observation = robots[robot], running.context.observation
    if kind is _OFFSET:
        remedies.correct_radio(running, robot, *values)
        return True
    for model, sensor in ((INERTIAL, observation.imu), (ODOMETRY, observation.odometry)):
        if sensor.present[robot] and excerpt.track.health[model.name].sound[robot]:
            record = running.health[model.name]
            record.faults[robot], record.figures[robot] = LATE, -values[0]
    return True


def are_on_time(excerpt: Excerpt, proposal: Proposal) -> Mask:
    found, robots = evidence(proposal, excerpt.persistence), range(len(excerpt.robots))
    lags = np.array([_LATE.evidence(found, each).posterior(_LATE.prior_stds) for each in robots])
    return np.abs(lags[:, 0, 0]) + 2 * lags[:, 1, 0] < LEAST_LAG


def _try(
    kind: _Fault, robot: int, excerpt: Excerpt, proposal: Proposal, found: Evidence
) -> Work[Floats | None]:
    """The fault's figures, if it is large enough to matter and the fit clearly asks for it."""
    paths, mended, values = proposal.window.paths, proposal, np.zeros(len(kind.unknowns))
    for number in range(MOST_ROUNDS):
        steps, stds = kind.evidence(found, robot).posterior(kind.prior_stds)
        values = values + steps[:-2]
        if abs(values[0]) < kind.least / 2 or abs(values[0]) > kind.most:
            return None
        if number and abs(steps[0]) < max(stds[0], kind.least / 5):
            break
        window, unmended = kind.windows(excerpt, paths, robot, values)
        mended = yield from _refit(excerpt, window, mended)
        found = evidence(mended, excerpt.persistence)
    if not mended.fits or abs(values[0]) < kind.least:
        return None
    rival = yield from _refit(excerpt, unmended, proposal)
    return values if _lead(excerpt, mended, rival) > PROOF**2 + CLEARLY else None


def _likely_swaps(excerpt: Excerpt, proposal: Proposal) -> list[Indices]:
    paths, count, fitted = proposal.window.paths, len(excerpt.robots), proposal.positions
    if count < 4:
        return []
    # Where the ranges alone have the radios, against each robot's own path.
    ranged = guides.laid_on(excerpt.shape, fitted, np.zeros(len(fitted), bool))
    ranged += fitted.mean(axis=1, keepdims=True)
    ranged, each = (ranged - ranged.mean(axis=0)).swapaxes(0, 1), np.arange(count)
    misfits = np.array([paths.nearest(ranged[[radio] * count], GUIDE_STD**2)[0] for radio in each])
    gains = misfits.diagonal() - misfits
    gains = (gains + gains.T) / GUIDE_STD**2 - np.diag(np.full(count, np.inf))
    best = np.array(np.unravel_index(gains.argmax(), gains.shape))
    if proposal.strains.max() < BADLY:
        return [best] * bool(gains.max() > CLEARLY)
    worst = int(proposal.strains.argmax())
    partners = np.argsort(-gains[worst])[: min(MOST_PARTNERS, count - 1)]
    return [best] * (worst not in best) + [np.array([worst, each]) for each in partners]


def _try_swapped(excerpt: Excerpt, proposal: Proposal, pair: Indices) -> Work[float]:
    """The χ² that is gained by giving two radios each other's robots, if all then fits."""
    order = np.arange(len(excerpt.robots))
    order[pair] = pair[::-1]
    paths = proposal.window.paths
    swapped = yield from _search(excerpt, paths.of(order), proposal)
    lead = _lead(excerpt, swapped, proposal)
    if not swapped.fits or lead < CLEARLY:
        return 0.0
    # One robot's fault must not pass for two: each radio must prefer the other's path by itself.
    for robot in pair:
        others = excerpt.ranges.select((excerpt.ranges.ends != robot).all(axis=1))
        crossed = yield from _refit(excerpt, excerpt.window(swapped.window.paths, others), swapped)
        straight = yield from _refit(excerpt, excerpt.window(paths, others), proposal)
        if _lead(excerpt, crossed, straight) < CLEARLY:
            return 0.0
    # The ids as they are get as good a chance, and need not answer for a compass.
    paths = (yield from excerpt.paths(shared_heading=False)) if paths.compassed.any() else paths
    return min(lead, _lead(excerpt, swapped, (yield from _search(excerpt, paths, proposal))))


def _search(excerpt: Excerpt, paths: OwnPaths, proposal: Proposal) -> Work[Proposal]:
    starts = [*map(Start, [proposal.positions, *guides.from_shape(excerpt.shape, paths)])]
    return propose(excerpt.window(paths), starts, excerpt.delays, excerpt.persistence)


def _lead(excerpt: Excerpt, proposal: Proposal, rival: Proposal) -> float:
    return (rival.fit.cost - proposal.fit.cost) / repeats(excerpt.persistence)


def _refit(excerpt: Excerpt, window: Window, proposal: Proposal) -> Work[Proposal]:
    starts = [Start(proposal.positions)]
    return propose(window, starts, excerpt.delays, excerpt.persistence, mirrors=False)


def _pardon(track: Track) -> None:
    """Take back what sensors and noise were blamed for before the cause was known."""
    track.health[COMPASS.name].faults[:] = ""
    track.range_noise.restart(min(track.range_noise.factor, track.unaided_noise[0]))
    for record in (track.health[model.name] for model in (INERTIAL, ODOMETRY)):
        record.faults[record.faults == DISAGREES], record.noise[:] = "", 1.0
