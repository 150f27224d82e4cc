"""Find the IMUs' frame, and accept it only when the data leave no doubt."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.geometry import centre, nearest_orthogonal
from relkin_ros.core.tracking import agreement, guesses
from relkin_ros.core.tracking.excerpt import Excerpt
from relkin_ros.core.tracking.window import Fit, Window, WindowData
from relkin_ros.core.tracking.work import Work

MARGIN = 30.0  # χ² by which the best frame must beat any other
SAME_FRAME = 0.25  # of the swarm's radius: solutions closer than this are one
LEAST_SIGNAL = 60.0  # χ², roughly, below which a search is not worth its cost


class Verdict(Enum):
    FOUND = auto()
    TOO_CALM = auto()
    AMBIGUOUS = auto()
    IMUS_DISAGREE = auto()


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    window: Window
    fit: Fit
    agreement: agreement.Agreement


def is_lively(data: WindowData) -> bool:
    """Whether the IMUs alone show enough change of acceleration to be worth a search."""
    if len(data.epochs) < 12 * len(data.delays):
        return False
    bends = agreement.bends(data, centre(Window(data).paths))
    power = (bends**2 / (2 * np.arange(3, 3 + bends.shape[2]) + 1)).sum(axis=2).mean()
    return bool(2 * power * (1 / data.ranges.variances).sum() > LEAST_SIGNAL)


def search(excerpt: Excerpt, own_headings: bool) -> Work[Finding]:
    count = len(excerpt.robots)
    window = Window(excerpt.data, np.zeros(count) if own_headings else None, relaxed=own_headings)
    starts = guesses.from_track(excerpt, window.paths, own_headings)
    if not own_headings:
        starts += guesses.from_algorithm2(excerpt)
    yield 2.0
    found: list[tuple[Window, Fit]] = []
    for motion in starts:
        found.append((yield from fit_from(window, motion)))
    found.sort(key=lambda each: each[1].cost)
    window, best = found[0]
    evidence = agreement.assess(window, best)
    yield 3.0

    rivals = [fit.cost for _, fit in found[1:] if _differs(fit, best, window)]
    verdict = Verdict.FOUND
    if not evidence.holds:
        verdict = Verdict.IMUS_DISAGREE
    elif not evidence.telling:
        verdict = Verdict.TOO_CALM
    elif rivals and rivals[0] < best.cost + MARGIN + 2 * max(evidence.misfit, 0.0):
        verdict = Verdict.AMBIGUOUS
    return Finding(verdict, window, best, evidence)


def fit_from(window: Window, motion: Floats) -> Work[tuple[Window, Fit]]:
    """Fit from one start. Relaxed headings are then made angles, and fitted as such."""
    fit = yield from window.solve(window.guess(motion), 6 if window.relaxed else 12)
    if not window.relaxed:
        return window, fit
    layout = window.layout
    headings = np.arctan2(fit.parameters[:, layout.heading], 1.0 + fit.parameters[:, -1])
    for steps in (3, 3, 6):
        window = Window(window.data, headings)
        parameters = fit.parameters[:, : layout.size].copy()
        parameters[:, layout.heading] = 0.0
        fit = yield from window.solve(parameters, steps)
        headings = headings + np.arctan(fit.parameters[:, layout.heading])
    return window, fit


def _differs(fit: Fit, best: Fit, window: Window) -> bool:
    layout = window.layout
    ours, theirs = (
        centre(each.parameters[:, layout.motion]).reshape(-1, layout.dimension)
        for each in (best, fit)
    )
    if layout.own_headings:
        theirs[:, :2] = theirs[:, :2] @ nearest_orthogonal(theirs[:, :2].T @ ours[:, :2], 1)
    return bool(((theirs - ours) ** 2).sum() > SAME_FRAME**2 * (ours**2).sum())
