"""What is done to a track once a radio, an id or the frame is found to be at fault."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from relkin_ros.core.arrays import Indices, entire, pad, some
from relkin_ros.core.filter.state import MOTION, POSITION, VELOCITY
from relkin_ros.core.filter.update import Correction, Scores
from relkin_ros.core.models import RANGE
from relkin_ros.core.models.range import DELAY, DELAY_RATE, ERRATIC
from relkin_ros.core.tracking.jumps import Cause
from relkin_ros.core.tracking.radios import excess_delays, odd_delays
from relkin_ros.core.tracking.range_calibration import RangeCalibration
from relkin_ros.core.tracking.trust import Loss

if TYPE_CHECKING:
    from relkin_ros.core.tracking.track import Track

SWAPPED_STD = 0.2  # m and m/s, of robots that take each other's places


def judge_radios(track: Track, links: Indices, correction: Correction, scored: Scores) -> bool:
    """Whether a radio or an id explains a misfit, so that no robot's motion need."""
    belief, context, record = track.belief, track.context, track.health[RANGE.name]
    track.links.record(links, correction, context)
    if some(erratic := record.faults == ERRATIC):
        record.faults[erratic & track.links.are_sound() & track.placed] = ""
    jump = None
    if not entire(correction.accepted):
        heeded = track.placed & RANGE.counted(context)
        jump = track.links.explain(belief.state[POSITION], heeded, track.range_noise.variance)
    if jump is None:
        return track.radios.judge(belief, context, scored, track.range_noise)
    if track.aligned.any() and not track.oriented and jump.cause is Cause.OFFSET_OR_MOVE:
        return False  # sensors that have earned no frame yet are the likelier culprit
    record.tallies[:, 1] = 0.0
    if jump.cause is Cause.SWAP:
        swap_ids(track, np.array([jump.robot, jump.other]), all_along=False)
    elif jump.cause is Cause.ERRATIC:
        record.faults[jump.robot] = ERRATIC
    else:
        moved = jump.cause is Cause.OFFSET_OR_MOVE and not track.aligned[jump.robot]
        track.radios.suspect(belief, context, jump.robot, jump.offset, misled=moved)
        track.links.restart(np.array([jump.robot]))
    return True


def swap_ids(track: Track, pair: Indices, all_along: bool) -> None:
    """From now on, two robots get each other's ranges. `all_along`, they should have before."""
    order = np.arange(track.size)
    order[pair] = pair[::-1]
    track.carriers = order[track.carriers]
    track.links.restart(pair)
    if not all_along:
        return
    if track.aligned[pair].any():
        give_up_frame(track)
    state, runs = track.belief.state, track.runs[pair]
    motion, state[DELAY] = np.array([state[b][pair[::-1]] for b in MOTION]), state[DELAY][order]
    track.unplace(pair)
    track.place(pair, motion, SWAPPED_STD**2 * np.eye(motion.size))
    track.runs[pair] = runs
    track.trail = deque(
        epoch._replace(
            accepted=replace(epoch.accepted, ends=order[epoch.accepted.ends]),
            positions=pad(epoch.positions, track.size)[order],
        )
        for epoch in track.trail
    )


def correct_radio(track: Track, robot: int, offset: float, rate: float) -> None:
    """Take in a radio's error, by which its robot has been misplaced so far."""
    robots, state = np.array([robot]), track.belief.state
    track.radios.acquit(track.belief, track.context, robots)
    delay = state[DELAY][robot] - excess_delays(track.belief, track.context)[robot] + offset
    track.radios.suspect(track.belief, track.context, robot, offset / 4, misled=False)
    state = track.belief.state
    state[DELAY][robot], state[DELAY_RATE][robot] = delay, rate
    track.belief.widen(POSITION, offset**2 * (np.arange(track.size) == robot))
    track.belief.widen(VELOCITY, rate**2 * (np.arange(track.size) == robot))
    track.radios.convict(track.context, robot, offset)
    track.unalign(robots[track.aligned[robots]])


def give_up_frame(track: Track) -> None:
    """It was wrong, and so was what it taught of the radios."""
    track.keep_frame(False, Loss.DISAGREEMENT)
    track.unalign(np.flatnonzero(track.aligned))
    odd = odd_delays(track.belief, track.context) != 0
    track.radios.acquit(track.belief, track.context, np.flatnonzero(odd))
    track.belief.restart(np.flatnonzero(odd), DELAY, peers=np.flatnonzero(track.placed & ~odd))
    if track.range_calibration.applied.any():
        track.range_calibration = RangeCalibration()
    for block in MOTION:
        track.belief.widen(block, 4 * track.range_noise.variance * track.placed)
    track.range_noise.restart(min(track.range_noise.factor, track.unaided_noise[0]))
