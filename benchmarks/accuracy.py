"""Print the accuracy table, each row beside its target. Exits with 1 if a row fails."""

from __future__ import annotations

import argparse
import math
import os
import re
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import yaml

from benchmarks.cold_starts import print_cold_starts
from benchmarks.faults import print_faults
from benchmarks.figures import Figures, measure, misses, pool
from benchmarks.paper_runs import LIKELIHOOD, bounds, monte_carlo
from benchmarks.parked import print_parked
from benchmarks.tables import print_header, print_machine, print_row, verdict
from benchmarks.targets import ROWS, Limits, Row
from benchmarks.workers import Workers

PAPER_SAMPLES, PAPER_RUNS, PAPER_RATIO = 20, 1000, 1.1
_UNITS = {
    "position_ratio": "x",
    "position": "m",
    "velocity": "m/s",
    "seen": "m seen",
    "time_to_imu": "s",
}


def _target(limits: Limits) -> str:
    texts = [f"{limits[name][1]:g} {unit}" for name, unit in _UNITS.items() if name in limits]
    return "≤ " + ", ".join(texts) if texts else "finite, honest"


def _print_figures(name: str, figures: Figures, limits: Limits, result: str) -> None:
    def cell(digits: int, *names: str) -> str:
        known = math.isfinite(figures[names[0]])
        return ", ".join(f"{figures[each]:.{digits}f}" for each in names) if known else ""

    print_row(
        name,
        cell(3, "position", "velocity"),
        cell(2, "position_ratio", "velocity_ratio"),
        cell(3, "seen"),
        cell(2, "position_consistency", "velocity_consistency"),
        f"{figures['served']:.1%}",
        cell(1, "time_to_imu"),
        cell(1, "confidently_wrong"),
        cell(2, "silent_jump"),
        _target(limits),
        result,
    )


def _print_paper_row(seed: int) -> bool:
    """Position, velocity and acceleration, by the paper's own RMSE."""
    errors = monte_carlo(PAPER_SAMPLES, PAPER_RUNS, seed, [LIKELIHOOD])[LIKELIHOOD].kinematics
    ratios = errors / bounds(PAPER_SAMPLES, with_accelerometers=True)
    passed = bool(ratios.max() <= PAPER_RATIO)
    figures = (", ".join(f"{x:.1e}" for x in errors), ", ".join(f"{x:.2f}" for x in ratios))
    print_row(f"paper, {LIKELIHOOD}", *figures, *[""] * 6, f"≤ {PAPER_RATIO} x", verdict(passed))
    return passed


def print_table(options: argparse.Namespace, parameters: dict[str, Any], workers: Workers) -> bool:
    print_header(
        "row", "error (m, m/s)", "ratio to the bound", "seen (m)", "(error / std)²", "served",
        "`imu` by (s)", "wrong (s)", "silent jump (m)", "target", "result",
    )  # fmt: skip
    rows = [row for row in ROWS if re.search(options.rows, row.name)]
    sharing: dict[tuple[Any, ...], list[Row]] = defaultdict(list)
    for row in rows:
        if not isinstance(row.source, str) or (options.data / row.source).is_dir():
            sharing[row.run].append(row)
    seeds = range(options.seed, options.seed + options.seeds)
    started = {
        run: [
            workers.start(measure, group, seed, options.data, **parameters)
            for seed in (seeds[:1] if isinstance(group[0].source, str) else seeds)
        ]
        for run, group in sharing.items()
    }
    passed = _print_paper_row(options.seed) if re.search(options.rows, "paper") else True
    for row in rows:
        if row.run not in started:
            print_row(row.name, *[""] * 8, _target(row.limits), "skipped: no recording")
            continue
        runs = []
        for seed, result in zip(seeds, started[row.run], strict=False):
            runs.append(result()[row.name])
            if options.each:
                _print_figures(f"seed {seed}", pool(runs[-1:]), row.limits, "")
        figures = pool(runs)
        missed = misses(figures, row.limits | ({"alarms": (0, 0)} if row.is_clean else {}))
        _print_figures(row.name, figures, row.limits, "; ".join([verdict(not missed), *missed]))
        passed &= not missed
    return passed


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", default="", help="a regular expression that picks rows by name")
    parser.add_argument("--seeds", type=int, default=5, help="how many to pool (default 5)")
    parser.add_argument("--seed", type=int, default=0, help="the first of them")
    parser.add_argument("--each", action="store_true", help="print every seed's figures too")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the recordings")
    parser.add_argument(
        "--jobs", type=int, default=os.cpu_count() or 1, help="runs at a time (default: the CPUs)"
    )
    parser.add_argument("-p", action="append", default=[], metavar="NAME:=VALUE", help="a setting")
    instead = parser.add_argument_group("instead of the table").add_mutually_exclusive_group()
    instead.add_argument(
        "--cold-starts", type=int, nargs="?", const=200, metavar="COUNT",
        help="look for wrong locks in COUNT (200) starts of each swarm that --rows picks",
    )  # fmt: skip
    instead.add_argument(
        "--parked", type=float, nargs="?", const=600.0, metavar="SECONDS",
        help="judge the frame and the headings of rovers that park for SECONDS (600)",
    )  # fmt: skip
    instead.add_argument(
        "--formats", type=float, nargs="?", const=90.0, metavar="SECONDS",
        help="compare SECONDS (90) of one mission as CSV, a standard bag and a PX4 bag",
    )  # fmt: skip
    instead.add_argument(
        "--faults", action="store_true", help="run each fault that --rows picks, on two swarms"
    )
    return parser


def main(arguments: list[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    pairs = (text.partition(":=") for text in options.p)
    parameters = {name: yaml.safe_load(value) for name, _, value in pairs}
    seeds = range(options.seed, options.seed + (options.cold_starts or options.seeds))
    print_machine()
    with Workers(options.jobs) as workers:
        if options.cold_starts:
            passed = print_cold_starts(options.rows, seeds, parameters, workers)
        elif options.faults:
            passed = print_faults(options.rows, seeds, parameters, workers)
        elif options.parked:
            passed = print_parked(options.parked, seeds, parameters, workers)
        elif options.formats:
            from benchmarks.format_errors import print_formats  # only this needs rosbags

            passed = print_formats(options.formats, seeds, parameters, workers)
        else:
            passed = print_table(options, parameters, workers)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
