"""Redraw the paper's three figures, and print their values for K = 20."""

from __future__ import annotations

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper_runs import (
    ALGORITHM1,
    ALGORITHM2,
    ESTIMATORS,
    LIKELIHOOD,
    PLOT_TIMES,
    bounds,
    monte_carlo,
)
from benchmarks.tables import print_header, print_row
from relkin_ros.core.arrays import Floats

SAMPLES = (10, 20, 40, 60, 80, 100)
TABLE_SAMPLES = 20
TIME_SAMPLES = (10, 40, 100)
BOUNDS = {"Cramér-Rao, ranges only": False, "Cramér-Rao, with accelerometers": True}

_SOLVERS = {ALGORITHM1: "tab:blue", ALGORITHM2: "tab:red", LIKELIHOOD: "tab:orange"}
_BASELINES = [name for name in ESTIMATORS if name not in _SOLVERS]
_STYLES: dict[str, dict[str, Any]] = {
    **{name: {"color": colour, "marker": "."} for name, colour in _SOLVERS.items()},
    **{
        n: {"color": "tab:green", "ls": s}
        for n, s in zip(_BASELINES, (":", "--", "-"), strict=True)
    },
    **{n: {"color": "black", "ls": s, "lw": 1} for n, s in zip(BOUNDS, (":", "--"), strict=True)},
}


def draw_figure(
    path: Path, x_label: str, x: Any, titles: Sequence[str], curves: Mapping[str, Floats]
) -> None:
    """A panel for each title. Each curve has a row for each x and a column for each panel."""
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    panels = figure.subplots(1, len(titles), sharey=x_label != "K")
    for column, (panel, title) in enumerate(zip(panels, titles, strict=True)):
        for name, values in curves.items():
            panel.semilogy(x, values[:, column], label=name, **_STYLES[name])
        panel.set(title=title, xlabel=x_label)
        panel.grid(alpha=0.3, which="both")
    panels[0].set_ylabel("RMSE")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=80)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("docs/images"), help="a folder")
    options = parser.parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)

    runs = {k: monte_carlo(k, options.runs, options.seed, ESTIMATORS) for k in SAMPLES}
    coefficients = {n: np.array([runs[k][n].coefficients for k in SAMPLES]) for n in ESTIMATORS}
    kinematics = {n: np.array([runs[k][n].kinematics for k in SAMPLES]) for n in _SOLVERS}
    kinematics |= {n: np.array([bounds(k, fused) for k in SAMPLES]) for n, fused in BOUNDS.items()}
    against_samples = {
        "coefficients": (("B0 (m²)", "B1 (m²/s)", "B2 (m²/s²)"), coefficients),
        "kinematics": (("position (m)", "velocity (m/s)", "acceleration (m/s²)"), kinematics),
    }
    for subject, (titles, curves) in against_samples.items():
        draw_figure(options.out / f"paper_{subject}.png", "K", SAMPLES, titles, curves)
        print_header(f"RMSE, K = {TABLE_SAMPLES}", *titles)
        for name, values in curves.items():
            print_row(name, *(f"{x:.2e}" for x in values[SAMPLES.index(TABLE_SAMPLES)]))

    positions = {n: np.array([runs[k][n].positions for k in TIME_SAMPLES]).T for n in _SOLVERS}
    panels = [f"position (m), K = {k}" for k in TIME_SAMPLES]
    draw_figure(options.out / "paper_time.png", "t (s)", PLOT_TIMES, panels, positions)


if __name__ == "__main__":
    main()
