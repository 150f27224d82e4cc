"""A row's figures: measured on one run, pooled over several, and held against its limits."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.targets import CONSISTENT, NO_FAULTS, TIERS_TRUTH, Limits, Row
from benchmarks.trials import Trial, bound_trial, recorded_trial, simulated_trial
from relkin_ros.evaluation.scoring import Alignment, Score, pooled
from relkin_ros.recordings.recording import ReadOptions

Figures = dict[str, float]


def measure(rows: Sequence[Row], seed: int, data: Path, **parameters: Any) -> dict[str, Figures]:
    """One run, scored for each of the rows that share it."""
    source, parameters, best = rows[0].source, rows[0].parameters | parameters, None
    if isinstance(source, str):
        options = ReadOptions(truth_topics=TIERS_TRUTH)
        trial = recorded_trial(data / source, options, rows[0].heights, **parameters)
    else:
        trial = simulated_trial(source, seed, **parameters)
        if any("position_ratio" in row.limits for row in rows):
            best = bound_trial(source, seed)
    return {row.name: figures_of(row, trial, best) for row in rows}


def figures_of(row: Row, trial: Trial, best: Trial | None = None) -> Figures:
    """`best` is the bound's trial on the same measurements."""
    span = (row.after, row.until, row.without)
    figures = asdict(replace(trial, alignment=row.alignment or trial.alignment).score(*span))
    if row.alignment is Alignment.SHAPE and "confidently_wrong" in row.limits:
        # Only the shape is asked for, but a frame that is claimed must be right all the same.
        claimed = asdict(replace(trial, alignment=Alignment.HEADING).score(*span))
        figures |= {name: claimed[name] for name in ("confidently_wrong", *CONSISTENT)}
    figures["time_to_imu"] += trial.estimates[0].stamp - trial.start if trial.estimates else 0.0
    figures["named"] = float(any(re.search("imu|heading", n.code) for n in trial.notices))
    figures["alarms"] = len({n.code for n in trial.notices} - NO_FAULTS)
    figures["silent_jump"] = trial.largest_silent_jump()
    figures["non_finite"] = sum(
        not np.isfinite(values[estimate.usable]).all()
        for estimate in trial.estimates
        for values in (estimate.positions, estimate.velocities, estimate.covariances)
    )
    if best and "position_ratio" in row.limits:
        bound = best.score(*span)
        figures |= {"best_position": bound.position, "best_velocity": bound.velocity}
    return figures


def pool(runs: Sequence[Figures]) -> Figures:
    """Errors pool as RMS and shares as means. Times and jumps are the worst run's."""
    scores: list[dict[str, Any]] = [{f.name: run[f.name] for f in fields(Score)} for run in runs]
    figures = asdict(pooled([Score(**score) for score in scores]))
    if math.isnan(figures["ok_within"]):
        figures["ok_within"] = 1.0  # nothing was called `ok`
    figures["named"] = float(np.mean([run["named"] for run in runs]))
    for name in ("silent_jump", "non_finite", "alarms"):
        figures[name] = max(run[name] for run in runs)
    for name in ("position", "velocity"):
        squares = [run.get(f"best_{name}", math.nan) ** 2 for run in runs]
        figures[f"{name}_ratio"] = figures[name] / math.sqrt(np.mean(squares))
    return figures


def misses(figures: Figures, limits: Limits) -> list[str]:
    return [
        f"{name} {figures[name]:.3g} outside {least:.3g} to {most:.3g}"
        for name, (least, most) in limits.items()
        if not least <= figures[name] <= most
    ]
