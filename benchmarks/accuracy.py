"""Print the accuracy table, each row beside its target. Exits with 1 if a row fails."""

from __future__ import annotations

import argparse
import math
import re
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.paper_runs import LIKELIHOOD, bounds, monte_carlo
from benchmarks.tables import print_header, print_machine, print_row, verdict
from benchmarks.targets import ROWS, TIERS_TRUTH, Limits, Row
from benchmarks.trials import Trial, bound_trial, recorded_trial, simulated_trial
from relkin_ros.evaluation.scoring import Alignment
from relkin_ros.recordings.recording import ReadOptions
from relkin_ros.simulation.scenarios import SCENARIOS

Figures = dict[str, float]

PAPER_SAMPLES, PAPER_RUNS, PAPER_RATIO = 20, 1000, 1.1
COLD_START_DURATION = 10.0  # s
WRONG_FRAME = 0.5  # m RMS; a right frame is several times nearer, and a wrong one metres off


def measure(row: Row, seed: int, data: Path, **parameters: Any) -> Figures:
    """One run of one row."""
    parameters = row.parameters | parameters
    if isinstance(row.source, str):
        options = ReadOptions(truth_topics=TIERS_TRUTH)
        return _figures(row, recorded_trial(data / row.source, options, **parameters))
    figures = _figures(row, simulated_trial(row.source, seed, **parameters))
    if "position_ratio" in row.limits:
        best = bound_trial(row.source, seed).score(row.after, row.until, row.without)
        figures |= {"best_position": best.position, "best_velocity": best.velocity}
    return figures


def _figures(row: Row, trial: Trial) -> Figures:
    if row.shape_only:
        trial = replace(trial, alignment=Alignment.SHAPE)
    figures = asdict(trial.score(row.after, row.until, row.without))
    figures["time_to_imu"] += trial.estimates[0].stamp - trial.start if trial.estimates else 0.0
    figures["named"] = float(any(re.search("imu|heading", n.code) for n in trial.notices))
    figures["non_finite"] = sum(
        not np.isfinite(values[estimate.usable]).all()
        for estimate in trial.estimates
        for values in (estimate.positions, estimate.velocities, estimate.covariances)
    )
    return figures


def pool(runs: list[Figures]) -> Figures:
    """Errors pool as RMS and shares as means. The time to lock is the slowest run's."""
    columns = {name: np.array([run[name] for run in runs], dtype=float) for name in runs[0]}
    pooled = {}
    for name, column in columns.items():
        known = column[~np.isnan(column)]
        if not len(known):
            pooled[name] = 1.0 if name == "ok_within" else math.nan  # nothing was called `ok`
        elif name.endswith(("position", "velocity")):
            pooled[name] = math.sqrt(np.mean(known**2))
        elif name in ("time_to_imu", "jumps", "non_finite"):
            pooled[name] = known.max()
        else:
            pooled[name] = known.mean()
    for name in ("position", "velocity"):
        pooled[f"{name}_ratio"] = pooled[name] / pooled.get(f"best_{name}", math.nan)
    return pooled


def misses(figures: Figures, limits: Limits) -> list[str]:
    return [
        f"{name} {figures[name]:.3g} outside {least:.3g} to {most:.3g}"
        for name, (least, most) in limits.items()
        if not least <= figures[name] <= most
    ]


def _target(limits: Limits) -> str:
    units = {"position_ratio": "x", "position": "m", "velocity": "m/s", "time_to_imu": "s"}
    texts = [f"{limits[name][1]:g} {unit}" for name, unit in units.items() if name in limits]
    return "≤ " + ", ".join(texts) if texts else "finite, honest"


def _print_figures(name: str, figures: Figures, limits: Limits, result: str) -> None:
    def pair(suffix: str, digits: int) -> str:
        values = [figures[f"{quantity}{suffix}"] for quantity in ("position", "velocity")]
        return "" if math.isnan(values[0]) else ", ".join(f"{x:.{digits}f}" for x in values)

    lock = figures["time_to_imu"]
    cells = (pair("", 3), pair("_ratio", 2), pair("_consistency", 2), f"{figures['served']:.1%}")
    print_row(name, *cells, f"{lock:.1f}" if lock < math.inf else "", _target(limits), result)


def _print_paper_row(seed: int) -> bool:
    """Position, velocity and acceleration, by the paper's own RMSE."""
    errors = monte_carlo(PAPER_SAMPLES, PAPER_RUNS, seed, [LIKELIHOOD])[LIKELIHOOD].kinematics
    ratios = errors / bounds(PAPER_SAMPLES, with_accelerometers=True)
    passed = bool(ratios.max() <= PAPER_RATIO)
    figures = (", ".join(f"{x:.1e}" for x in errors), ", ".join(f"{x:.2f}" for x in ratios))
    print_row(f"paper, {LIKELIHOOD}", *figures, "", "", "", f"≤ {PAPER_RATIO} x", verdict(passed))
    return passed


def print_table(options: argparse.Namespace, parameters: dict[str, Any]) -> bool:
    titles = ("error (m, m/s)", "ratio to the bound", "(error / std)²", "served", "`imu` by (s)")
    print_header("row", *titles, "target", "result")
    passed = _print_paper_row(options.seed) if re.search(options.rows, "paper") else True
    for row in ROWS:
        if not re.search(options.rows, row.name):
            continue
        recorded = isinstance(row.source, str)
        if recorded and not (options.data / row.source).is_dir():
            print_row(row.name, *[""] * 5, _target(row.limits), "skipped: no recording")
            continue
        runs = []
        for seed in range(options.seed, options.seed + (1 if recorded else options.seeds)):
            runs.append(measure(row, seed, options.data, **parameters))
            if options.each:
                _print_figures(f"seed {seed}", pool(runs[-1:]), row.limits, "")
        figures = pool(runs)
        missed = misses(figures, row.limits)
        _print_figures(row.name, figures, row.limits, "; ".join([verdict(not missed), *missed]))
        passed &= not missed
    return passed


def print_cold_starts(options: argparse.Namespace, parameters: dict[str, Any]) -> bool:
    print_header(
        "dimension", "starts", "`imu` by (s): median, slowest", "seeds not locked",
        "largest error (m)", "seeds that stay wrong", "result",
    )  # fmt: skip
    passed = True
    for dimension in (2, 3):
        scenario = replace(
            SCENARIOS["wandering"], dimension=dimension, duration=COLD_START_DURATION
        )
        locks, unlocked, stays, largest = [], [], [], 0.0
        for seed in range(options.seed, options.seed + options.cold_starts):
            trial = simulated_trial(scenario, seed, **parameters)
            errors = trial.imu_frame_errors()
            locks.append(min(errors, default=math.inf))
            largest = max([largest, *errors.values()])
            if not errors:
                unlocked.append(seed)
            elif errors.get(trial.estimates[-1].stamp, 0.0) > WRONG_FRAME:
                stays.append(seed)
        times = f"{np.median(locks):.1f}, {max(locks):.1f}"
        never, wrong = (", ".join(map(str, seeds)) or "none" for seeds in (unlocked, stays))
        print_row(dimension, len(locks), times, never, f"{largest:.2f}", wrong, verdict(not stays))
        passed &= not stays
    return passed


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", default="", help="a regular expression that picks rows by name")
    parser.add_argument("--seeds", type=int, default=5, help="how many to pool (default 5)")
    parser.add_argument("--seed", type=int, default=0, help="the first of them")
    parser.add_argument("--each", action="store_true", help="print every seed's figures too")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the recordings")
    parser.add_argument(
        "--cold-starts", type=int, nargs="?", const=200, metavar="COUNT",
        help="instead of the table, look for wrong locks in COUNT (200) starts in each dimension",
    )  # fmt: skip
    parser.add_argument("-p", action="append", default=[], metavar="NAME:=VALUE", help="a setting")
    options = parser.parse_args(arguments)
    pairs = (text.partition(":=") for text in options.p)
    parameters = {name: yaml.safe_load(value) for name, _, value in pairs}
    print_machine()
    report = print_cold_starts if options.cold_starts else print_table
    return 0 if report(options, parameters) else 1


if __name__ == "__main__":
    sys.exit(main())
