from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from relkin_ros.client import Frame, Status, predict, relative, seen_by
from relkin_ros.core.errors import InputError, UnobservableError
from relkin_ros.core.filter.state import ATTITUDE, KINEMATICS, Belief, State, layout_of
from relkin_ros.pipeline.methods.fused_demand import with_demanded
from relkin_ros.pipeline.records import Demand
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

SIMULATION = Simulation(replace(SCENARIOS["wandering"], robots=4))
TRUTH = SIMULATION.truth(5.0)


def vectors(estimate):
    return np.hstack([estimate.positions, estimate.velocities, estimate.accelerations])


def test_the_axes_are_level_and_turn_with_the_robot():
    attitudes = Rotation.from_euler("ZYX", [[np.pi / 2, 0.4, -0.3]] * 4).as_quat()
    view = seen_by(replace(TRUTH, attitudes=attitudes), "r1")
    offsets = (vectors(TRUTH) - vectors(TRUTH)[1]).reshape(4, 3, 3)
    assert vectors(view).reshape(4, 3, 3) == pytest.approx(offsets[..., [1, 0, 2]] * [1, -1, 1])
    assert (view.frame, view.origin) == (Frame.BODY, "r1")
    assert view.body_yaws == pytest.approx(np.zeros(4))
    assert vectors(seen_by(view, "r3")) == pytest.approx(vectors(view) - vectors(view)[3])


def test_a_mount_says_where_the_nose_is():
    mount = Rotation.from_euler("y", np.pi / 2)
    mounted = replace(TRUTH, attitudes=(Rotation.from_quat(TRUTH.attitudes) * mount).as_quat())
    view = seen_by(mounted, "r1", mount=mount.as_quat())
    assert view.positions == pytest.approx(seen_by(TRUTH, "r1").positions)
    with pytest.raises(InputError, match="unit quaternion"):
        seen_by(mounted, "r1", mount=[0, 90, 0])


def test_an_unsure_heading_blurs_only_across_the_line_of_sight():
    view = seen_by(TRUTH, "r1", heading_std=0.2)
    x, y, _ = (other := relative(view, "r0", to="r1")).position
    assert other.covariance[:2, :2] == pytest.approx(0.04 * np.outer([-y, x], [-y, x]))
    assert other.status is Status.DEGRADED


@pytest.mark.parametrize("change", [{"frame": Frame.FREE}, {"attitudes": np.full((4, 4), np.nan)}])
def test_there_is_no_view_without_a_heading(change):
    with pytest.raises(UnobservableError, match="heading of robot r1"):
        seen_by(replace(TRUTH, **change), "r1")


def test_a_predicted_view_turns_on_with_its_robot():
    view, later = seen_by(TRUTH, "r1", 0.0), seen_by(SIMULATION.truth(5.2), "r1")
    unturned = view.positions + 0.2 * view.velocities
    misses = [
        np.abs(each - later.positions).max() for each in (predict(view, 5.2).positions, unturned)
    ]
    assert misses[0] < misses[1] / 4


def test_the_demanded_covariances_are_those_of_the_filters_errors():
    """Each column of the root is one small error of the whole swarm, pushed through exactly."""
    layout, state = layout_of(3, (*KINEMATICS, ATTITUDE)), State(3, 4)
    slots, rng = np.array([2, 0, 3, 1]), np.random.default_rng(0)
    truth = replace(TRUTH, attitudes=Rotation.from_rotvec(rng.normal(0, 0.5, (4, 3))).as_quat())
    for block, values in zip(KINEMATICS, np.hsplit(vectors(truth), 3), strict=True):
        state[block][slots] = values
    root = rng.normal(scale=1e-6, size=(48, 48))
    demand, belief = Demand(["r1"], True), Belief(state, layout, root @ root.T)
    estimate = with_demanded(truth, demand, belief, slots, np.full(4, 0.25))

    seen, own = [], []
    for errors in root.T.reshape(-1, 4, 12)[:, slots]:
        moved = np.hsplit(vectors(truth) + errors[:, :9], 3)
        turned = Rotation.from_rotvec(errors[:, 9:]) * Rotation.from_quat(truth.attitudes)
        fields = dict(zip(("positions", "velocities", "accelerations"), moved, strict=True))
        other = replace(truth, attitudes=turned.as_quat(), **fields)
        seen.append(vectors(seen_by(other, "r1")) - vectors(seen_by(truth, "r1")))
        own.append(errors - np.pad(errors[:, :9].mean(axis=0), (0, 3)))
    for stated, true in (
        (seen_by(estimate, "r1").covariances, np.einsum("kni,knj->nij", seen, seen)),
        (estimate.attitude_covariances, np.einsum("kni,knj->nij", own, own)[:, :, 9:]),
    ):
        np.testing.assert_allclose(stated, true, atol=1e-4 * true.max())
