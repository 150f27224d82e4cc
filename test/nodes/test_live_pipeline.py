"""One simulated swarm, served by the three nodes as separate processes."""

import signal
import time
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from live_checks import Watch
from live_support import BUILDER, LiveSwarm, call, expect
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters
from relkin_ros.msg import Accelerations, Edm, RelativeKinematics, Summaries
from scipy.spatial.transform import Rotation
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from benchmarks.probe import values_of
from relkin_ros.client import seen_by
from relkin_ros.evaluation.scoring import errors_at
from relkin_ros.evaluation.track import Track
from relkin_ros.messages import read_accelerations, read_summaries
from relkin_ros.nodes.processes import STAGES
from relkin_ros.pipeline.records import Frame

RANGE_STD = 0.03  # m; with noisier radios, each recovery takes some seconds longer


@pytest.fixture(scope="module")
def parameters():
    # With a start time, a restarted simulator takes up the same run.
    run = {
        "scenario": "wandering_2d",
        "sim.robots": 6,
        "sim.duration": 900,
        "sim.range_std": RANGE_STD,
    }
    return {**run, "sim.imu_rate": 50, "start_time": round(time.time()), "prediction_rate": 25}


@pytest.fixture(scope="module")
def swarm(tmp_path_factory, parameters):
    # Now and then, a kill leaves Fast DDS's shared memory stuck, and the successor deaf.
    with LiveSwarm(tmp_path_factory.mktemp("logs"), shared_memory=False) as live:
        live.start([*STAGES, "simulator"], parameters)
        yield live


@pytest.fixture(scope="module")
def watch(swarm):
    watch = Watch(swarm.probe, shape_error=2 * RANGE_STD)
    watch.assert_tracks()
    return watch


@pytest.fixture(autouse=True)
def _stop_listening(watch):
    """A listener that stayed would make the nodes work for it through all the later tests."""
    node = watch.probe.node
    before = set(node.subscriptions)
    yield
    for subscription in set(node.subscriptions) - before:
        node.destroy_subscription(subscription)


def stamp_of(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def test_estimates_follow_the_truth(watch):
    estimate = watch.assert_tracks()
    assert (estimate.method, estimate.dimension, estimate.origin) == ("fused", 2, "")
    assert np.diff([e.stamp for e in watch.estimates]) == pytest.approx(0.1, abs=1e-4)


def test_each_node_says_what_it_waits_for_and_what_it_finds(swarm, watch):
    for node, awaited, news in [
        ("ranging_aggregator", "ranges on /{robot}/ranges", "found the ranges of"),
        ("imu_aggregator", "IMU samples on /{robot}/imu", "found the IMU samples of"),
        ("estimator", "/edm and /summaries", "frame locked"),
    ]:
        opening = swarm.log(node).partition("started with")[2].splitlines()[0]
        assert "dimension 2" in opening and opening.endswith(f"waiting for {awaited}")
        swarm.expect_line(node, news)


def test_epoch_stamps_lie_on_the_grid(watch):
    topics = {"/edm": Edm, "/summaries": Summaries, "/relative_kinematics": RelativeKinematics}
    heard = [watch.probe.collect(kind, topic) for topic, kind in topics.items()]
    expect(watch.probe, lambda: min(map(len, heard)) >= 5, "five epochs")
    assert {each.header.stamp.nanosec % 10**8 for messages in heard for each in messages} == {0}


def test_diagnostics_give_rates_noise_and_latency(watch):
    statuses = watch.probe.diagnostics()
    expect(watch.probe, lambda: {f"{name}: r0" for name in STAGES} <= set(statuses), "diagnostics")
    assert float(values_of(statuses["imu_aggregator: r0"])["rate"]) == pytest.approx(50, rel=0.2)
    assert statuses["imu_aggregator: r0"].level == DiagnosticStatus.OK
    estimator = values_of(statuses["estimator: swarm"])
    assert float(estimator["range_std"]) == pytest.approx(RANGE_STD, rel=0.5)
    assert float(estimator["latency"]) > 0


def test_odometry_has_its_twist_in_the_robots_frame(watch):
    messages = watch.probe.collect(Odometry, "/odometry/r1")
    expect(watch.probe, lambda: len(messages) > 2, "odometry")
    message = messages[1]
    estimate = next(e for e in watch.estimates if abs(e.stamp - stamp_of(message)) < 1e-3)
    assert (message.header.frame_id, message.child_frame_id) == ("swarm", "swarm/r1")
    assert xyz(message.pose.pose.position) == pytest.approx(estimate.positions[1])
    attitude = Rotation.from_quat(watch.truth_at(estimate.stamp).attitudes[1])
    in_parent = attitude.apply(xyz(message.twist.twist.linear))
    assert in_parent == pytest.approx(estimate.velocities[1], abs=0.05)
    covariance = np.reshape(message.pose.covariance, (6, 6))
    assert covariance[:3, :3] == pytest.approx(estimate.covariances[1, :3, :3])
    turn = message.pose.pose.orientation
    error = (Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]) * attitude.inv()).as_rotvec()
    stds = np.sqrt(covariance.diagonal()[3:])
    assert (np.abs(error) < 5 * stds).all()
    assert stds.max() < 0.1


def test_a_robot_sees_the_others_on_its_own_axes(watch):
    views = watch.probe.kinematics("/seen_by/r2")
    expect(watch.probe, lambda: len(views) > 2 and watch.truth_at(views[2].stamp), "seen_by")
    view, true = views[2], seen_by(watch.truth_at(views[2].stamp), "r2")
    assert (view.frame, view.origin, view.robots) == (Frame.BODY, "r2", true.robots)
    stds = np.sqrt(np.einsum("nii->ni", view.covariances[:, :3, :3]))
    assert (np.abs(view.positions - true.positions) <= 5 * stds).all()
    assert stds.max() < 1


def test_tf_places_every_robot(watch):
    tf2 = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not among the ROS wheels")
    messages = watch.probe.collect(tf2.TFMessage, "/tf")
    expect(watch.probe, lambda: len(messages) > 2, "transforms")
    transforms = messages[1].transforms
    estimate = next(e for e in watch.estimates if abs(e.stamp - stamp_of(transforms[0])) < 1e-3)
    assert [t.child_frame_id for t in transforms] == [f"swarm/{r}" for r in estimate.robots]
    assert np.allclose([xyz(t.transform.translation) for t in transforms], estimate.positions)


def test_markers_come_once_someone_listens(watch):
    messages = watch.probe.collect(MarkerArray, "/markers")
    expect(watch.probe, lambda: messages, "markers")
    layers = {marker.ns for marker in messages[0].markers}
    assert layers >= {"robots", "names", "headings", "velocities", "uncertainty", "links"}


def test_predictions_are_frequent_and_honest(watch):
    predictions = watch.probe.kinematics("/predicted_kinematics")
    expect(watch.probe, lambda: len(predictions) > 25, "predictions")
    judged = predictions[:25]
    assert 0 < np.diff([prediction.stamp for prediction in judged]).min() < 0.06
    expect(watch.probe, lambda: watch.truths[-1].stamp > judged[-1].stamp, "the truth")
    rows = np.array([np.c_[[t.stamp] * 6, t.positions, t.velocities] for t in watch.truths])
    truth = Track(dict(zip(judged[0].robots, rows.transpose(1, 0, 2), strict=True)))
    errors = [errors_at(prediction, truth.at(prediction.stamp)) for prediction in judged]
    assert np.nanmean([error.velocity_ratios**2 for error in errors]) < 10
    assert np.nanmean([error.position_ratios**2 for error in errors]) < 10


def test_parameters_are_described_and_read_only(watch):
    request = DescribeParameters.Request(names=["window_size", "robots"])
    answer = call(watch.probe, DescribeParameters, "/estimator/describe_parameters", request)
    assert [bool(d.read_only and d.description) for d in answer.descriptors] == [True, True]


def test_a_malformed_edm_is_named_and_dropped(swarm, watch):
    publisher = watch.probe.node.create_publisher(Edm, "/edm", 1)

    def named():
        publisher.publish(Edm(robots=["a"], first=[0, 1]))
        return "arrays differ in length" in swarm.log("estimator")

    expect(watch.probe, named, "the log line")
    watch.assert_tracks()
    assert swarm.log("estimator").count("arrays differ in length") == 1


def test_an_estimator_that_gets_no_processor_says_that_it_is_late(swarm, watch):
    reports = watch.probe.collect(DiagnosticArray, "/diagnostics")
    expect(watch.probe, lambda: reports, "diagnostics")
    swarm.running["estimator"].send_signal(signal.SIGSTOP)
    watch.probe.wait(2.5)
    swarm.running["estimator"].send_signal(signal.SIGCONT)

    def warnings():
        statuses = (report.status[0] for report in reports)
        return [s for s in statuses if "estimates are" in s.message and "overloaded" in s.message]

    expect(watch.probe, warnings, "the warning")
    assert warnings()[0].level == DiagnosticStatus.WARN
    swarm.expect_line("estimator", "s late; the machine is probably overloaded")


def test_reset_starts_again_and_withholds_odometry_meanwhile(swarm, watch):
    odometry = watch.probe.collect(Odometry, "/odometry/r0")
    expect(watch.probe, lambda: odometry, "odometry")
    before = watch.estimates[-1].frame_counter
    assert call(watch.probe, Trigger, "/estimator/reset", Trigger.Request()).success
    expect(watch.probe, lambda: watch.estimates[-1].frame_counter > before, "the restart")
    watch.assert_tracks()
    free = {round(e.stamp, 3) for e in watch.estimates if e.frame is Frame.FREE}
    assert free
    assert not free & {round(stamp_of(message), 3) for message in odometry}
    assert "frame lost: the estimator restarted" in swarm.log("estimator")


def test_accelerations_are_heard_only_while_some_source_has_nothing_else(watch):
    probe, statuses = watch.probe, watch.probe.diagnostics()
    expect(probe, lambda: not probe.node.count_subscribers("/accelerations"), "it to be left")
    summaries = probe.collect(Summaries, "/summaries")
    publisher = probe.node.create_publisher(Accelerations, "/accelerations", 10)

    def heard():
        while summaries:
            own = read_summaries(summaries.pop(0))[-1].select([0]).accelerations()
            publisher.publish(BUILDER.accelerations([replace(own, robots=("old",))]))
        return "rate" in values_of(statuses.get("estimator: old", DiagnosticStatus()))

    expect(probe, heard, "a robot that sends accelerations alone")
    probe.node.destroy_publisher(publisher)
    expect(probe, lambda: not probe.node.count_subscribers("/accelerations"), "it to be left again")


def test_accelerations_come_once_someone_listens(watch):
    summaries = watch.probe.collect(Summaries, "/summaries")
    expect(watch.probe, lambda: summaries, "summaries")
    messages = watch.probe.collect(Accelerations, "/accelerations")
    expect(watch.probe, lambda: messages, "accelerations")
    (heard,) = read_accelerations(messages[0], 0.1)
    expect(watch.probe, lambda: stamp_of(summaries[-1]) > heard.stamp, "their epoch")
    (full,) = read_summaries(next(m for m in summaries if m.header == messages[0].header))
    assert heard.robots == full.robots
    assert heard.velocity_increments == pytest.approx(full.accelerations().velocity_increments)


# The estimator goes first, and with it the extra robot of an earlier test.
@pytest.mark.parametrize("victim", [*reversed(STAGES), "simulator"])
def test_the_pipeline_recovers_from_a_killed_node(swarm, watch, parameters, victim):
    before = watch.estimates[-1].frame_counter
    swarm.running[victim].kill()
    swarm.running[victim].wait()
    watch.probe.wait(1.0)
    statuses = watch.probe.diagnostics()
    if victim == "simulator":
        swarm.expect_line("ranging_aggregator", "all 6 robots: its ranges stopped;")
        name, pointer = "ranging_aggregator: r0", "see the swarm's status"
        expect(watch.probe, lambda: name in statuses and statuses[name].message == pointer, pointer)
        assert statuses[name].level == DiagnosticStatus.WARN
    swarm.start([victim], parameters)
    expect(watch.probe, lambda: victim == "simulator" or f"{victim}: r0" in statuses, victim)
    after = watch.assert_tracks().frame_counter
    assert after > before if victim == "estimator" else after >= before
    if victim == "simulator":
        swarm.expect_line("ranging_aggregator", "cleared: all 6 robots: its ranges stopped")


def test_ctrl_c_ends_every_node_cleanly(swarm, watch):
    swarm.interrupt()
