"""Which one fault a window's fit points to: two ids, one robot's clock, or the ranges as a whole.

Each is tried by fitting again as if it were so. It stands only if all then fits.
"""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.math.least_squares import Work
from relkin_ros.core.models import COMPASS, INERTIAL, ODOMETRY
from relkin_ros.core.search import guides, timing
from relkin_ros.core.search.frame import Proposal, propose, repeats
from relkin_ros.core.search.guides import Start
from relkin_ros.core.search.timing import Evidence
from relkin_ros.core.search.window import GUIDE_STD, Window
from relkin_ros.core.tracking.excerpt import Excerpt
from relkin_ros.core.tracking.radios import CLEARLY
from relkin_ros.core.tracking.range_calibration import PRIOR_STDS, PROOF
from relkin_ros.core.tracking.track import Track
from relkin_ros.core.tracking.trust import DISAGREES, LATE, LEAST_LAG

MOST_ROUNDS = 5
BADLY = 2.0  # times the misfit that chance allows
WORTH_A_TRY = 3.0  # standard deviations


def examine(running: Track, excerpt: Excerpt, proposal: Proposal) -> Work[Proposal | None]:
    """The fit, with the ranges calibrated anew. None if a robot was at fault, and is set aside."""
    found = timing.evidence(proposal, excerpt.persistence)
    yield 2 * proposal.window.effort
    if (yield from _find_culprit(running, excerpt, proposal, found)):
        return None
    track, before, refitted = excerpt.track, excerpt.track.range_calibration, proposal
    epochs = range(excerpt.trail[0].observation.index, excerpt.trail[-1].observation.index + 1)
    for _ in range(MOST_ROUNDS):
        used = track.range_calibration
        track.range_calibration = before.updated(_common(found), used.applied, epochs)
        if not (track.range_calibration.differs(used) and track.range_calibration.is_plausible):
            break
        refitted = yield from _refit(excerpt, excerpt.window(proposal.window.paths), refitted)
        found = timing.evidence(refitted, excerpt.persistence)
    if not refitted.fits or track.range_calibration.differs(used):
        track.range_calibration = before
        return proposal
    running.range_calibration = track.range_calibration
    most = excerpt.factor * refitted.window.most_noise(refitted.fit)
    running.least_factor = track.least_factor = min(most, 1.0)
    if track.range_calibration.differs(before):
        for each in (running, track):
            _pardon(each)
    return refitted


def _find_culprit(
    running: Track, excerpt: Excerpt, proposal: Proposal, found: Evidence
) -> Work[bool]:
    """True if some robot in the window is at fault, or may still be."""
    robots, partners = excerpt.robots, excerpt.track.swapped_with[excerpt.robots]
    if (partners >= 0).any():
        pair = np.flatnonzero(np.isin(robots, partners))[:1]
        pair = np.append(pair, np.flatnonzero(np.isin(partners, robots[pair])))
        if len(pair) == 2 and proposal.fits:
            lead, _ = yield from _try_swapped(excerpt, proposal, pair)
            running.swap_ids(robots[pair[0]], robots[pair[1]], lead > -(PROOF**2))
        return True
    for suspects in _likely_swaps(excerpt, proposal):
        lead, fits = yield from _try_swapped(excerpt, proposal, suspects)
        if fits and CLEARLY < lead <= PROOF**2:
            return True
        if fits and lead > PROOF**2:
            _pardon(running)
            if running.aligned[robots[suspects]].any():  # then the frame rests on them
                running.give_up_frame()
            running.swap_ids(robots[suspects[0]], robots[suspects[1]], True)
            return True
    if (late := (yield from _late_robot(excerpt, proposal, found))) is not None:
        robot, observation = robots[late[0]], running.context.observation
        for model, sensor in ((INERTIAL, observation.imu), (ODOMETRY, observation.odometry)):
            if sensor.present[robot] and excerpt.track.health[model.name].sound[robot]:
                record = running.health[model.name]
                record.faults[robot], record.figures[robot] = LATE, late[1]
        return True
    return False


def are_on_time(excerpt: Excerpt, proposal: Proposal) -> Mask:
    lags, stds = _own_lags(timing.evidence(proposal, excerpt.persistence))
    return np.abs(lags) + 2 * stds < LEAST_LAG


def _own_lags(found: Evidence) -> tuple[Floats, Floats]:
    """The seconds by which each robot's sensors are late if only its are, and their stds."""
    count, unit = len(found.vector) - 2, np.eye(len(found.vector))
    alone = [found.of(unit[:, [robot, -2, -1]]).posterior(PRIOR_STDS) for robot in range(count)]
    means, stds = np.array(alone)[:, :, 0].T
    return -means, stds


def _common(found: Evidence) -> Evidence:
    return found.of(np.eye(3)[[0] * (len(found.vector) - 2) + [1, 2]])


def _late_robot(
    excerpt: Excerpt, proposal: Proposal, found: Evidence
) -> Work[tuple[int, float] | None]:
    (lags, stds), (means, spreads) = _own_lags(found), _common(found).posterior(PRIOR_STDS)
    squares = (lags / stds) ** 2
    robot, paths = int(squares.argmax()), proposal.window.paths
    needed = max(WORTH_A_TRY**2, (means[0] / spreads[0]) ** 2)
    if squares[robot] < needed or abs(lags[robot]) < LEAST_LAG / 2:
        return None
    lag, shifted = 0.0, proposal
    for _ in range(MOST_ROUNDS):
        lag += lags[robot]
        if abs(lag) > paths.span / 3:
            return None
        cut = (max(lag, 0.0), max(-lag, 0.0))
        shifted = yield from _refit(
            excerpt, excerpt.window(paths.advanced(robot, lag), *cut), shifted
        )
        lags, stds = _own_lags(timing.evidence(shifted, excerpt.persistence))
        if abs(lags[robot]) < max(stds[robot], LEAST_LAG / 5):
            break
    lag += lags[robot]
    if not shifted.fits or abs(lag) < LEAST_LAG or np.abs(lags / stds).max() > WORTH_A_TRY:
        return None
    unshifted = yield from _refit(excerpt, excerpt.window(paths, *cut), proposal)
    return (robot, lag) if _lead(excerpt, shifted, unshifted) > PROOF**2 else None


def _likely_swaps(excerpt: Excerpt, proposal: Proposal) -> list[Indices]:
    paths, count, fitted = proposal.window.paths, len(excerpt.robots), proposal.positions
    if count < 3:
        return []
    # Where the ranges alone have the radios, against each robot's own path.
    ranged = guides.laid_on(excerpt.shape, fitted, np.zeros(len(fitted), bool))
    ranged += fitted.mean(axis=1, keepdims=True)
    ranged, each = (ranged - ranged.mean(axis=0)).swapaxes(0, 1), np.arange(count)
    misfits = np.array([paths.nearest(ranged[[radio] * count], GUIDE_STD**2)[0] for radio in each])
    gains = misfits.diagonal() - misfits
    gains = (gains + gains.T) / GUIDE_STD**2 - np.diag(np.full(count, np.inf))
    pairs = [np.sort(np.unravel_index(gains.argmax(), gains.shape))]
    if proposal.strains.max() < BADLY:
        return pairs * bool(gains.max() > CLEARLY)
    return list(np.unique([*pairs, np.sort(proposal.strains.argsort()[-2:])], axis=0))


def _try_swapped(excerpt: Excerpt, proposal: Proposal, pair: Indices) -> Work[tuple[float, bool]]:
    """The χ² that is gained by giving two radios each other's robots, and whether all then fits."""
    order = np.arange(len(excerpt.robots))
    order[pair] = pair[::-1]
    swapped = proposal.window.paths.of(order)
    starts = [*map(Start, [proposal.positions, *guides.from_shape(excerpt.shape, swapped)])]
    other = yield from propose(excerpt.window(swapped), starts, excerpt.delays, excerpt.persistence)
    return _lead(excerpt, other, proposal), other.fits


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
