"""Find the IMUs' frame, and accept it only when the data leave no doubt."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.geometry import centre, orthogonal_fit
from relkin_ros.core.tracking import agreement, guesses
from relkin_ros.core.tracking.excerpt import Excerpt
from relkin_ros.core.tracking.filter import BIAS_STD
from relkin_ros.core.tracking.shape import flat_axis
from relkin_ros.core.tracking.window import Fit, Window, WindowData
from relkin_ros.core.tracking.work import Work

MARGIN = 30.0  # χ² by which the best frame must beat any other
SAME_FRAME = 0.25  # of the swarm's radius: solutions closer than this are one
LEAST_SIGNAL = 150.0  # χ², roughly, below which a search is not worth its cost
LEAST_AXIS_SIGNAL = 10.0


class Verdict(Enum):
    FOUND = auto()
    TOO_CALM = auto()
    AMBIGUOUS = auto()
    IMUS_DISAGREE = auto()


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    unrivalled: bool  # whether it fits, and clearly better than any other, however calm the motion
    window: Window
    fit: Fit
    agreement: agreement.Agreement
    excerpt: Excerpt
    solutions: list[Floats]  # the (W, n, 2D) motions of the best few distinct fits

    def starts_for(self, excerpt: Excerpt) -> list[Floats]:
        """What was found here, as starts for a later window of the same robots."""
        middle = excerpt.first_index + len(excerpt.motions) // 2 - self.excerpt.first_index
        same = np.array_equal(excerpt.robots, self.excerpt.robots)
        return [
            motions[middle] for motions in self.solutions if same and 0 <= middle < len(motions)
        ]


def is_lively(data: WindowData, paths: Floats | None = None) -> bool:
    """Whether the IMUs show relative accelerations that change, and along every axis.

    If there is none across some plane, the mirror image in that plane fits just as well.
    """
    if len(data.epochs) < 12 * len(data.delays):
        return False
    bends = agreement.bends(data, centre(data.measured_paths() if paths is None else paths))
    orders = np.arange(3, 3 + bends.shape[2])
    power = np.einsum("ndk,nek,k->de", bends, bends, 1 / (2 * orders + 1)) / len(bends)
    noise = 2 * data.densities.mean(axis=0) * (len(data.times) * data.period) ** 3 / 2500
    signals = 2 * np.linalg.eigvalsh(power - np.diag(noise)) * (1 / data.ranges.variances).sum()
    return bool(signals.sum() > LEAST_SIGNAL and signals[0] > LEAST_AXIS_SIGNAL)


def leaves_its_plane(window: Window, fit: Fit) -> bool:
    """Whether a flat swarm moves across its plane by more than turning biases could feign.

    Ranges cannot check such motion, so the fitted biases cannot be trusted to tell.
    """
    data, points = window.data, fit.parameters[:, window.layout.position]
    axis = flat_axis(points, float(np.median(data.ranges.variances)))
    if axis is None:
        return True
    measured = (agreement.bends(data, centre(window.paths()) @ axis[:, None]) ** 2).sum()
    feigned = (agreement.bends(data, axis @ window.bias_paths) ** 2).sum()
    return bool(measured > BIAS_STD**2 * feigned)


def first_window(data: WindowData, own_headings: bool) -> Window:
    """The window for `fit_from`. It needs no guess at the headings."""
    return Window(data, np.zeros(len(data.delays)) if own_headings else None, relaxed=own_headings)


def search(
    excerpt: Excerpt, own_headings: bool, window_size: int, earlier: Finding | None = None
) -> Work[Finding]:
    count = len(excerpt.robots)
    window = first_window(excerpt.data, own_headings)
    known = earlier.starts_for(excerpt) if earlier else []
    starts = known + guesses.from_track(excerpt, window.paths(), own_headings)
    if not own_headings:
        starts += guesses.from_algorithm2(excerpt, window_size)
    yield 2.0
    found: list[tuple[Window, Fit]] = []
    for number, motion in enumerate(starts):
        costs = [fit.cost for _, fit in found if count > guesses.SMALL_SWARM and not own_headings]
        hopeless = min(costs, default=np.inf) + 5 * MARGIN
        found.append((yield from fit_from(window, motion, number < len(known), hopeless)))
    distinct: list[tuple[Window, Fit]] = []
    for each, fit in sorted(found, key=lambda pair: pair[1].cost):
        if all(_differs(fit, other, each) for _, other in distinct):
            distinct.append((each, fit))
    window, best = distinct[0]
    evidence = agreement.assess(window, best)
    yield 3.0

    margin = distinct[1][1].cost - best.cost if len(distinct) > 1 else np.inf
    # A small swarm has many false minima. Its best must outlast a second round of fresh starts.
    confirmed = count > guesses.SMALL_SWARM or (known and not _differs(found[0][1], best, window))
    lively = is_lively(excerpt.data, window.paths(best.parameters))
    unrivalled = bool(confirmed and margin > MARGIN + 2 * max(evidence.misfit, 0.0))
    verdict = Verdict.FOUND
    if not evidence.holds:
        verdict = Verdict.IMUS_DISAGREE
    elif not (evidence.telling and lively and leaves_its_plane(window, best)):
        verdict = Verdict.TOO_CALM
    elif not unrivalled:
        verdict = Verdict.AMBIGUOUS
    kept = distinct[: 4 if count <= guesses.SMALL_SWARM else 1]
    solutions = [each.motions(fit.parameters) for each, fit in kept]
    return Finding(
        verdict, unrivalled and evidence.holds, window, best, evidence, excerpt, solutions
    )


def fit_from(
    window: Window, motion: Floats, near: bool, hopeless: float = np.inf
) -> Work[tuple[Window, Fit]]:
    """Fit from one start. Relaxed headings are then made angles, and fitted as such."""
    data, parameters = window.data, window.guess(motion)
    steps = 12 if len(motion) > guesses.SMALL_SWARM else 25
    # The further a range is from the middle, the less the start says of it: widen by stages.
    for seconds in () if near else (2.5, 4.5):
        part = data.around_middle(seconds)
        if data.times[-1] > 1.4 * seconds and len(part.epochs) > parameters.size:
            inner = Window(part, window.headings, window.relaxed)
            parameters = (yield from inner.solve(parameters, steps // 2)).parameters
    fit = yield from window.solve(parameters, steps // 2 if window.relaxed else steps, hopeless)
    if not window.relaxed:
        return window, fit
    layout = window.layout
    headings = np.arctan2(fit.parameters[:, layout.heading], 1.0 + fit.parameters[:, -1])
    for steps in (3, 3, 6):
        window = Window(window.data, headings)
        parameters = fit.parameters[:, : window.shape[1]].copy()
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
        theirs[:, :2] = theirs[:, :2] @ orthogonal_fit(theirs[:, :2], ours[:, :2], mirror=False)
    return bool(((theirs - ours) ** 2).sum() > SAME_FRAME**2 * (ours**2).sum())
