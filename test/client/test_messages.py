"""Records through serialised messages and back, with the classes of rosbags."""

from dataclasses import fields, replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from relkin_ros.core.errors import InputError
from relkin_ros.markers import marker_array
from relkin_ros.messages import (
    Builder,
    read_accelerations,
    read_edm,
    read_kinematics,
    read_summaries,
)
from relkin_ros.pipeline.records import (
    SUMMARY_COLUMNS,
    Accelerations,
    Edm,
    Links,
    Status,
    Summaries,
)
from relkin_ros.recordings.definitions import own_typestore
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

TYPES = own_typestore()
BUILDER = Builder(TYPES.types.__getitem__)
RANDOM = np.random.default_rng(0).random
TRUTH = Simulation(SCENARIOS["wandering"]).truth(5.0)
EDM = Edm(1.7e9 + 0.1, ("a", "b", "c"), np.array([0, 2]), np.array([1, 1]), *RANDOM((3, 2)))


def sent(message):
    name = message.__msgtype__
    return TYPES.deserialize_cdr(TYPES.serialize_cdr(message, name), name)


def assert_equal(record, other):
    for field in fields(record):
        np.testing.assert_equal(getattr(record, field.name), getattr(other, field.name))


@pytest.mark.parametrize(
    "edm",
    [
        EDM,
        Edm.empty(2.0),
        replace(EDM, first_antennas=RANDOM((2, 3)), second_antennas=np.eye(2, 3)),
    ],
)
def test_an_edm_comes_back(edm):
    assert_equal(read_edm(sent(BUILDER.edm(edm))), edm)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"variances": np.zeros(1)}, "differ in length"),
        ({"first_antennas": np.zeros((2, 3))}, "antenna arrays"),
        ({"robots": ("a", "b")}, "beyond its list"),
    ],
)
def test_a_malformed_edm_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        read_edm(BUILDER.edm(replace(EDM, **change)))


def test_repeated_epochs_come_back_in_order():
    def epoch(stamp):
        vectors = (*RANDOM((2, 2, 3)), RANDOM((2, 4)), RANDOM((2, 3)))
        return Accelerations(stamp, 0.5, ("a", "b"), np.array([9, 10]), *vectors, RANDOM(2))

    epochs = [epoch(1.0), epoch(1.5), Summaries.empty(2.0, 0.5).accelerations()]
    read = read_accelerations(sent(BUILDER.accelerations(epochs)), 0.5)
    for pair in zip(read, epochs, strict=True):
        assert_equal(*pair)


def summaries(stamp, robots):
    columns = {
        name: np.float32(100 * RANDOM((len(robots), *column.shape))).astype(column.dtype)
        for name, column in SUMMARY_COLUMNS.items()
    }
    columns["orientations"][:1] = np.nan
    columns["starts"][:] = columns["odometry_starts"][:] = stamp - 0.1
    return Summaries(stamp, 0.1, robots, **columns)


def test_repeated_summaries_come_back_exactly():
    epochs = [summaries(1.7e9 + k / 10, tuple(ids)) for k, ids in enumerate(["ab", "", "bcd"])]
    for pair in zip(read_summaries(sent(BUILDER.summaries(epochs))), epochs, strict=True):
        assert_equal(*pair)


def test_one_robots_summaries_and_three_repeats_fit_one_packet():
    message = BUILDER.summaries([summaries(k / 10, ("turtlebot_12",)) for k in range(4)])
    # An Ethernet frame holds 1500 bytes, of which IP, UDP and RTPS take up to about 200.
    assert len(own_typestore().serialize_cdr(message, message.__msgtype__)) < 1300


@pytest.mark.parametrize("name", ["stamps", "counts", "robots", "attitudes", "gyro_stds"])
def test_summaries_with_a_short_array_are_refused(name):
    message = BUILDER.summaries([summaries(1.0, ("a", "b"))])
    with pytest.raises(InputError, match=name):
        read_summaries(replace(message, **{name: getattr(message, name)[:-1]}))


def test_kinematics_come_back():
    estimate = replace(TRUTH, frame_counter=2**41, origin="r1", covariances=RANDOM((8, 9, 9)))
    assert_equal(read_kinematics(sent(BUILDER.kinematics(estimate))), estimate)


def test_a_stamp_carries_into_its_seconds_or_is_refused():
    stamp = BUILDER.header(1 - 1e-12).stamp
    assert (stamp.sec, stamp.nanosec) == (1, 0)
    with pytest.raises(InputError, match="does not fit"):
        BUILDER.header(1e10)


def test_markers_draw_what_is_usable():
    covariances, factor = np.zeros((8, 9, 9)), RANDOM((3, 3))
    covariances[:, :3, :3] = factor @ factor.T
    estimate = replace(
        TRUTH,
        statuses=(Status.LOST, *TRUTH.statuses[1:]),
        covariances=covariances,
        links=Links(np.array([0, 1, 2]), np.array([1, 2, 1]), np.zeros(3)),
    )
    wipe, *markers = sent(marker_array(estimate, BUILDER)).markers
    assert wipe.action == wipe.DELETEALL
    assert [marker.text for marker in markers if marker.ns == "names"] == list(TRUTH.robots[1:])
    assert [point.x for point in markers[-1].points] == list(TRUTH.positions[1:3, 0])

    tail, nose = next(marker for marker in markers if marker.ns == "headings").points
    yaw = Rotation.from_quat(TRUTH.attitudes[1]).as_euler("ZYX")[0]
    assert np.arctan2(nose.y - tail.y, nose.x - tail.x) == pytest.approx(yaw)

    ellipsoid = next(marker for marker in markers if marker.ns == "uncertainty")
    turn, scale = ellipsoid.pose.orientation, ellipsoid.scale
    axes = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
    stds = axes * [scale.x, scale.y, scale.z] / 6
    assert stds @ stds.T == pytest.approx(factor @ factor.T)
