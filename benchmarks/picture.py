"""Draws the README's picture of a simulated run: python -m benchmarks.picture"""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relkin_ros.evaluation.scoring import errors_at
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.records import Frame, Kinematics
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

_TRAIL_EPOCHS = 60
_BLUE, _ORANGE, _GREY = "#0072b2", "#d55e00", "#c8c8c8"


def draw(out: Path, duration: float) -> None:
    scenario = replace(SCENARIOS["wandering_2d"], duration=duration)
    simulation = Simulation(scenario)
    estimates = list(Pipeline(Settings(**scenario.parameters)).run(simulation.readings()))
    truths = [simulation.truth(estimate.stamp) for estimate in estimates]
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    swarm, errors = figure.subplots(1, 2)
    _draw_swarm(swarm, estimates[-_TRAIL_EPOCHS:], truths[-_TRAIL_EPOCHS:])
    _draw_errors(errors, estimates, truths)
    for axes in (swarm, errors):
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncol=3)
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out, dpi=110)


def _draw_swarm(axes: Axes, estimates: list[Kinematics], truths: list[Kinematics]) -> None:
    for run, label, colour, width in (
        (truths, "truth", _GREY, 5),
        (estimates, "estimate", _BLUE, 1),
    ):
        paths = np.array([each.positions for each in run])
        axes.plot(paths[..., 0], paths[..., 1], color=colour, linewidth=width)[0].set_label(label)
    last = estimates[-1]
    axes.plot(*last.positions.T[:2], "o", color=_BLUE)
    starts, ends = last.positions[:, :2], (last.positions + last.velocities)[:, :2]
    arrow = {"arrowstyle": "->", "color": _ORANGE, "linewidth": 1.5}
    for start, end in zip(starts, ends, strict=True):
        axes.annotate("", tuple(end), tuple(start), arrowprops=arrow)
    axes.update_datalim(ends)
    axes.plot([], [], color=_ORANGE, label="estimated velocity, over 1 s")
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)", title=f"{len(last.robots)} simulated robots")


def _draw_errors(axes: Axes, estimates: list[Kinematics], truths: list[Kinematics]) -> None:
    scored = [
        (estimate.stamp, errors.position_rms, errors.velocity_rms)
        for estimate, truth in zip(estimates, truths, strict=True)
        if (errors := errors_at(estimate, truth))
    ]
    times, positions, velocities = np.transpose(scored)
    axes.semilogy(times, positions, color=_BLUE, label="position (m)")
    axes.semilogy(times, velocities, color=_ORANGE, label="velocity (m/s)")
    lock = min((each.stamp for each in estimates if each.frame is Frame.IMU), default=times[-1])
    axes.axvspan(0, lock, color=_GREY, alpha=0.4, linewidth=0, label="frame not yet locked")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="time (s)", xlim=(0, times[-1]), title="RMS error, from a cold start")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/images/swarm.png"))
    parser.add_argument("--duration", type=float, default=40.0, help="seconds")
    arguments = parser.parse_args()
    draw(arguments.out, arguments.duration)


if __name__ == "__main__":
    main()
