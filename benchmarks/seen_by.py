"""Whether the covariances of `seen_by/ROBOT`, and of the attitudes, fit the true errors.

python -m benchmarks.seen_by
"""

from __future__ import annotations

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.tables import print_header, print_row, verdict
from relkin_ros.client import Kinematics, seen_by
from relkin_ros.core.arrays import Floats
from relkin_ros.core.search.frame import yaw_between
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.estimator import Estimator
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS, Scenario
from relkin_ros.simulation.swarm import Simulation

HONEST = (1 / 3, 2.0)  # of the mean (error / std)²
ROWS = {
    **{name: SCENARIOS[name] for name in ("roam", "level", "patrol", "rovers", "rovers_park")},
    "level_no_odometry": replace(SCENARIOS["level"], odometry=False),
    "rovers_no_imus": replace(SCENARIOS["rovers"], imus=False),
    "wandering": SCENARIOS["wandering"],
}
COLUMNS = ("position", "along", "across", "velocity", "acceleration", "yaw", "tilt")


def squared_ratios(estimate: Kinematics, truth: Kinematics, shared: bool) -> dict[str, list[float]]:
    """(error / std)² by column, and the squared `error`, of all the views that were demanded."""
    ratios: dict[str, list[float]] = defaultdict(list)
    axes = estimate.dimension
    for robot in estimate.seen_covariances or ():
        view, true = seen_by(estimate, robot), seen_by(truth, robot)
        others = view.usable & (np.array(view.robots) != robot)
        errors = (_vectors(view) - _vectors(true))[others]
        variances = np.einsum("nii->ni", view.covariances[others]).reshape(errors.shape)
        for order, name in enumerate(("position", "velocity", "acceleration")):
            ratios[name] += list((errors[:, order, :axes] ** 2 / variances[:, order, :axes]).flat)
        ratios["error"] += list((errors[:, 0] ** 2).sum(axis=1))
        along = view.positions[others] / np.linalg.norm(view.positions[others], axis=1)[:, None]
        for name, ways in (("along", along), ("across", np.cross([0, 0, 1], along))):
            stated = np.einsum("ni,nij,nj->n", ways, view.covariances[others, :3, :3], ways)
            ratios[name] += list((errors[:, 0] * ways).sum(axis=1) ** 2 / stated)
    known = np.isfinite(estimate.attitudes[:, 3])
    if estimate.attitude_covariances is not None and known.any():
        yaw = yaw_between(truth.positions[estimate.usable], estimate.positions[estimate.usable])
        true_attitudes = Rotation.from_rotvec([0, 0, yaw * (not shared)]) * Rotation.from_quat(
            truth.attitudes[known]
        )
        turns = (
            Rotation.from_quat(estimate.body_attitudes[known]) * true_attitudes.inv()
        ).as_rotvec()
        squares = turns**2 / np.einsum("nii->ni", estimate.attitude_covariances[known, 9:])
        ratios["tilt"], ratios["yaw"] = list(squares[:, :2].flat), list(squares[:, 2])
    return ratios


def _vectors(view: Kinematics) -> Floats:
    return np.stack([view.positions, view.velocities, view.accelerations], axis=1)


def each_second(scenario: Scenario, seed: int) -> Iterator[dict[str, list[float]]]:
    """Over the whole run, from the moment that the frame is found."""
    simulation, settings = Simulation(scenario, seed), Settings(**scenario.parameters)
    estimator = Estimator(settings)
    estimator.demand.attitude_covariances = True
    for index, estimate in enumerate(Pipeline(settings, estimator).run(simulation.readings())):
        if estimate.seen_covariances:
            truth = simulation.truth(estimate.stamp)
            yield squared_ratios(estimate, truth, settings.imu_heading == "shared")
        estimator.demand.observers = simulation.robots * (index % round(settings.rate) == 0)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--rows", nargs="+", default=list(ROWS), choices=ROWS)
    options, failed = parser.parse_args(arguments), False
    print_header("row", "RMS error (m)", *COLUMNS, "result")
    for name in options.rows:
        found = [each for seed in range(options.seeds) for each in each_second(ROWS[name], seed)]
        means = {
            key: np.mean(np.concatenate([each[key] for each in found]))
            for key in ("error", *COLUMNS)
        }
        passed = all(HONEST[0] <= means[key] <= HONEST[1] for key in ("position", "velocity"))
        failed |= not passed
        cells = (f"{means[key]:.2f}" for key in COLUMNS)
        print_row(name, f"{means['error'] ** 0.5:.3f}", *cells, verdict(passed))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
