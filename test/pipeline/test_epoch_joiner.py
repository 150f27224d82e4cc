"""The joiner between separate aggregators, with the trouble that a network adds."""

from dataclasses import replace

import numpy as np
import pytest

from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.records import Accelerations, Edm, Summaries
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.joiner import EpochJoiner

ROBOTS = ("a", "b", "c")


def edm(epoch):
    first, second = np.triu_indices(3, 1)
    return Edm(epoch / 10, ROBOTS, first, second, np.full(3, 4.0), np.zeros(3), np.zeros(3))


def accelerations(robot, epoch, clock_error=0.0):
    """Its sample count is its true epoch, to tell where it ends up."""
    vector, attitude = np.zeros((1, 3)), np.array([[0.0, 0, 0, 1]])
    columns = (np.array([epoch]), vector, vector, attitude, vector, np.zeros(1))
    return Accelerations(epoch / 10 + clock_error, 0.1, (robot,), *columns)


def summary(robot, epoch, clock_error=0.0):
    """Its gyroscope's noise tells it from lifted accelerations."""
    return replace(
        Summaries.of(accelerations(robot, epoch, clock_error), 9.8), gyro_stds=np.ones(1)
    )


def edms(epochs=range(60), delay=0.0):
    return [(epoch / 10 + delay, edm(epoch)) for epoch in epochs]


def summaries(robots=ROBOTS, epochs=range(60), delay=0.02, clock_error=0.0):
    return [(k / 10 + delay, summary(robot, k, clock_error)) for k in epochs for robot in robots]


def join(messages, until=6.2, announced=None, **parameters):
    """The epochs, how long after its stamp each came out, and the health."""
    health = Health()
    joiner, epochs, delays = EpochJoiner(Settings(**parameters), health), [], []
    if announced is None:
        announced = {message.robots for _, message in messages if isinstance(message, Summaries)}
    for robots in announced:
        joiner.add_summaries(Summaries.announcement(robots), 0.0)
    ticks = [(time, None) for time in np.arange(0.001, until, 0.01)]
    for time, message in sorted(messages + ticks, key=lambda timed: timed[0]):
        if message is None:
            out = joiner.advance(time)
        else:
            out = getattr(joiner, f"add_{type(message).__name__.lower()}")(message, time)
        epochs += out
        delays += [time - epoch.stamp for epoch in out]
    return epochs + joiner.flush(), np.array(delays), health


def is_complete(epoch):
    return epoch.summaries.samples.tolist() == [round(epoch.stamp * 10)] * 3


def assert_consecutive(epochs):
    np.testing.assert_allclose(np.diff([epoch.stamp for epoch in epochs]), 0.1)
    assert not any(epoch.restart for epoch in epochs)


def test_summaries_are_merged_and_the_epoch_goes_out_with_the_last():
    epochs, delays, health = join(edms() + summaries("ab") + summaries("c", delay=0.04))
    assert len(epochs) == 60
    assert all(map(is_complete, epochs))
    np.testing.assert_allclose(delays, 0.04)
    assert not health.seen


def plain(robots, epochs=range(60), delay=0.01):
    return [(k / 10 + delay, accelerations(robot, k)) for k in epochs for robot in robots]


@pytest.mark.parametrize("delay", [0.01, 0.03])
def test_summaries_outrank_accelerations_which_serve_the_other_robots(delay):
    epochs, _, health = join(edms() + summaries("ab") + plain("abc", delay=delay))
    epochs = epochs[1:]  # a source of accelerations does not announce itself
    assert all(map(is_complete, epochs))
    np.testing.assert_equal([epoch.summaries.gyro_stds for epoch in epochs], [[1, 1, np.nan]] * 59)
    assert epochs[0].summaries.velocity_increments[2] == pytest.approx([0, 0, 0.980665])
    assert not health.seen


def test_accelerations_count_again_only_well_after_a_robots_last_summary():
    epochs, _, _ = join(edms() + summaries("a", range(20)) + plain("a"))
    listed = [bool(epoch.summaries.robots) for epoch in epochs]
    assert listed == [True] * 20 + [False] * 26 + [True] * 14


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("starts", [np.nan]),
        ("gravities", [-1.0]),
        ("gyro_stds", [np.inf]),
        ("attitudes", [[np.nan] * 4]),
        ("orientations", [[0, 0, np.nan, 1]]),
        ("orientations", [[0, 0, 1e200, 1]]),
        ("reference_velocity_increments", [[np.nan] * 3]),
    ],
)
def test_an_unsound_summary_is_dropped(column, values):
    raw = replace(summary("b", 0), orientations=np.full((1, 4), np.nan))
    spoilt = replace(summary("a", 0), **{column: np.array(values)})
    (epoch,), _, health = join([(0.0, edm(0)), (0.0, spoilt), (0.0, raw)], until=0.2)
    assert epoch.summaries.robots == ("b",)
    assert health.counts["dropped_summary", ""] == 1


def test_without_imus_nothing_is_waited_for():
    epochs, delays, health = join(edms())
    assert {epoch.summaries.robots for epoch in epochs} == {()}
    assert delays.max() == 0
    assert not health.seen


@pytest.mark.parametrize(("announced", "first"), [([], 1), ([()], 0), ([("a",)], 0)])
def test_the_first_epoch_waits_only_for_an_aggregator_that_has_announced_itself(announced, first):
    epochs, delays, _ = join(edms() + summaries("a"), announced=announced)
    assert [epoch.summaries.robots for epoch in epochs] == [()] * first + [("a",)] * (60 - first)
    np.testing.assert_allclose(delays, [0.0] * first + [0.02] * (60 - first))


def test_a_killed_imu_aggregator_is_named_not_waited_for_and_taken_back():
    gone = summaries("c", [*range(15), *range(55, 60)])
    epochs, delays, health = join(edms() + summaries("ab") + gone)
    assert delays.max() < 0.11
    np.testing.assert_allclose(delays[19:54], 0.02)
    assert list(health.seen) == [("silent", "c")]
    assert is_complete(epochs[56])


def test_a_killed_ranging_aggregator_leaves_empty_epochs_until_it_is_back():
    epochs, delays, health = join(edms([*range(15), *range(50, 60)]) + summaries())
    assert_consecutive(epochs)
    assert all(map(is_complete, epochs))
    assert [len(epoch.edm.first) for epoch in epochs] == [3] * 15 + [0] * 35 + [3] * 10
    assert delays.max() < 2
    assert ("no_edms", "") in health.seen
    assert not health.active


def test_repeats_make_up_for_lost_packets_and_are_otherwise_ignored():
    arrived = [k for k in range(60) if k % 7 != 3]
    repeating = [(k / 10 - 0.03, summary("c", old)) for k in arrived for old in (k - 2, k - 1, k)]
    epochs, _, health = join(edms() + edms(delay=0.01) + summaries("ab") + repeating)
    assert_consecutive(epochs)
    assert all(map(is_complete, epochs[:-1]))
    assert not health.seen
    assert health.counts["dropped_late", "c"] == 0


@pytest.mark.parametrize("error", [-3e7, -0.4, 0.3, 5.0])
def test_an_aggregator_whose_clock_is_off_is_named_and_corrected(error):
    epochs, _, health = join(edms() + summaries("ab") + summaries("c", clock_error=error))
    assert list(health.seen) == [("clock_offset", "c")]
    assert health.gauges["clock_offset", "c"] == pytest.approx(error, abs=0.01)
    assert all(map(is_complete, epochs[30:]))


def test_slow_radios_are_not_mistaken_for_fast_imu_clocks():
    epochs, _, health = join(edms(delay=0.4) + summaries(), until=6.5)
    assert all(map(is_complete, epochs))
    assert not health.seen


def test_slow_imus_are_named_and_not_moved_to_the_wrong_epoch():
    messages = edms() + summaries(delay=0.3)
    epochs, _, health = join(messages)
    assert not any(epoch.summaries.robots for epoch in epochs)
    assert health.seen["dropped_late", "a"].remedy == "raise wait"
    assert all(map(is_complete, join(messages, wait=0.4)[0]))


def test_lone_wild_stamps_disturb_nothing():
    wild = [(2.03, edm(9000)), (3.03, edm(-9000)), (4.03, summary("a", 55))]
    epochs, _, health = join(edms() + summaries() + wild)
    assert_consecutive(epochs)
    assert all(map(is_complete, epochs))
    assert health.counts["dropped_edm", ""] == 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"stamp": np.nan}, "stamp"),
        ({"second": np.array([1, 2, 3])}, "beyond"),
        ({"variances": np.zeros(2)}, "variances"),
        ({"robots": ("a", "a", "b")}, "twice"),
        ({"robots": tuple(map(str, range(300)))}, "limit"),
        ({"first_antennas": np.zeros((3, 3))}, "second_antennas"),
    ],
)
def test_a_malformed_edm_is_named(change, cause):
    epochs, _, health = join([(0.0, replace(edm(0), **change))], until=0.2)
    assert not epochs
    assert cause in health.seen["bad_edm", ""].cause


def test_unsound_entries_and_unlisted_robots_are_taken_out():
    spoilt = replace(edm(0), variances=np.full(3, np.inf))
    bad_value = replace(edm(1), squared_distances=np.array([1.0, 1.0, np.nan]))
    bad_summary = replace(summary("b", 0), velocity_increments=np.full((1, 3), np.nan))
    messages = [(0.0, spoilt), (0.0, bad_summary), (0.0, summary("c", 0)), (0.1, bad_value)]
    (first, second), _, _ = join(messages, until=0.3, robots=["b", "c"])
    assert first.edm.robots == ("b", "c")
    assert (first.edm.first, first.edm.second, first.edm.variances) == ([0], [1], [0.0])
    assert first.summaries.robots == ("c",)
    assert len(second.edm.first) == 0


def test_an_aggregator_with_another_rate_is_named():
    _, _, health = join([(0.0, replace(summary("a", 0), duration=0.2))], until=0.2)
    assert "same rate" in health.seen["bad_summary", ""].remedy
