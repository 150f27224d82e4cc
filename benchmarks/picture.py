"""Draws the README's animation of `rover_formation`: python -m benchmarks.picture"""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Polygon
from PIL import Image

from benchmarks.loops import steer
from relkin_ros.client import Kinematics, seen_by
from relkin_ros.core.arrays import Floats
from relkin_ros.evaluation.formation import FormationVerdict
from relkin_ros.nodes.options import FormationOptions
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation
from relkin_ros.steering.shapes import planar

_OPTIONS = FormationOptions(form_time=13.0, hold_time=2.0)
_OBSERVER = 0
_EPOCHS_A_FRAME, _FRAME_MS, _LAST_FRAME_MS, _TRAIL_FRAMES = 2, 70, 1500, 25
_BLUE, _ORANGE, _GREY, _PALE, _INK = "#0072b2", "#d55e00", "#c8c8c8", "#cfe6f3", "#333333"
_HULL = np.array([0.38, -0.26 + 0.25j, -0.12, -0.26 - 0.25j])  # m, larger than life


def draw(out: Path, duration: float, seed: int) -> None:
    scenario = replace(SCENARIOS["rover_formation"], duration=duration)
    simulation, judge = Simulation(scenario, seed), FormationVerdict(_OPTIONS.programme(scenario))
    figure = Figure(figsize=(8, 4.1), dpi=100)
    figure.subplots_adjust(0.01, 0.07, 0.99, 0.91, wspace=0.03)
    canvas, (world, own) = FigureCanvasAgg(figure), figure.subplots(1, 2)
    homes, observer = simulation.world.states(0.0)[0], simulation.robots[_OBSERVER]
    middle, reach = (homes.min(axis=0) + homes.max(axis=0)) / 2, np.ptp(homes, axis=0).max() / 2 + 1
    trail: list[Floats] = []
    frames = []
    for index, estimate in enumerate(steer(simulation, judge.programme)):
        positions = simulation.world.states(estimate.stamp)[0]
        judge.add(estimate.stamp, estimate, positions)
        if index % _EPOCHS_A_FRAME:
            continue
        trail = [*trail[-_TRAIL_FRAMES:], positions - middle]
        truth, is_seen = (
            simulation.truth(estimate.stamp),
            observer in (estimate.seen_covariances or ()),
        )
        goal = "ring" if estimate.stamp <= judge.programme.ring_end else "line"
        state = f"{judge.error:.2f} m from a {goal}" if is_seen else "small loops find the frame"
        _clear(
            world,
            reach,
            "Six rovers with no compass, from above",
            f"{estimate.stamp:.0f} s: {state}",
        )
        world.plot(*np.array(trail).transpose(2, 0, 1)[:2], color=_GREY, linewidth=1.5, zorder=0)
        _draw_robots(world, replace(truth, positions=trail[-1]))
        _clear(
            own,
            1.7 * reach,
            f"seen_by/{observer}: all that the orange one knows",
            "shaded: 3 standard deviations; dots: the truth",
        )
        if is_seen:
            _draw_view(own, seen_by(estimate, observer), seen_by(truth, observer))
        canvas.draw()
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    _save(frames, out)


def _clear(axes: Axes, reach: float, title: str, caption: str) -> None:
    axes.clear()
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xticks=[], yticks=[])
    axes.set_title(title, color=_INK, fontsize=11)
    axes.set_xlabel(caption, color=_INK)
    axes.spines[:].set_color(_GREY)


def _draw_robots(axes: Axes, swarm: Kinematics, turn: complex = 1, size: float = 1.0) -> None:
    for row in np.flatnonzero(swarm.usable & np.isfinite(swarm.body_yaws)):
        hull = planar(swarm.positions[row]) + size * _HULL * np.exp(1j * swarm.body_yaws[row])
        corners = np.column_stack([(turn * hull).real, (turn * hull).imag])
        axes.add_patch(Polygon(corners, color=_ORANGE if row == _OBSERVER else _BLUE))


def _draw_view(axes: Axes, view: Kinematics, truth: Kinematics) -> None:
    """With the observer's nose up the page."""
    for row in np.flatnonzero(view.usable):
        variances, ways = np.linalg.eigh(view.covariances[row, :2, :2])
        place, angle = 1j * planar(view.positions[row]), np.angle(1j * complex(*ways[:, 0]), True)
        width, height = 6 * np.sqrt(np.abs(variances))
        axes.add_patch(
            Ellipse(
                (place.real, place.imag),
                width,
                height,
                angle=float(angle),
                color=_PALE,
                linewidth=5,
            )
        )
    _draw_robots(axes, view, 1j, 1.1)
    places = 1j * np.delete(planar(truth.positions), _OBSERVER)
    axes.plot(places.real, places.imag, "o", color="black", markersize=2.5)


def _save(frames: list[Image.Image], out: Path) -> None:
    """One small palette for all frames lets each store only what changed."""
    palette = frames[len(frames) // 4].quantize(32, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    out.parent.mkdir(parents=True, exist_ok=True)
    times = [_FRAME_MS] * len(rest) + [_LAST_FRAME_MS]
    first.save(out, save_all=True, append_images=rest, duration=times, loop=0, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/images/formation.gif"))
    parser.add_argument("--duration", type=float, default=26.0, help="seconds")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    draw(arguments.out, arguments.duration, arguments.seed)


if __name__ == "__main__":
    main()
