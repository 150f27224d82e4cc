"""Stamps, clocks and silences as they occur in the field, through the whole pipeline."""

import numpy as np
import pytest
from field_support import (
    DURATION,
    YEAR,
    assert_opens_as_clean,
    by_arrival,
    clean,
    feed,
    is_imu,
    is_range,
    opening,
    readings,
    run,
    sender,
    spoil,
)

from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.records import Status
from relkin_ros.pipeline.sensors.ranging import RangingAggregator
from relkin_ros.pipeline.settings import Settings


def test_clean_input_is_tracked_without_complaint():
    clean().assert_tracks()
    assert not clean().named()
    stamps = [estimate.stamp for estimate in clean().estimates]
    np.testing.assert_allclose(stamps, np.arange(1, 71) / 10)
    gauges = clean().healths["imu_aggregator"].gauges
    assert gauges["rate", "r2"] == pytest.approx(50)
    assert gauges["age", "r2"] == 0


@pytest.mark.parametrize("speed", [0.2, 25.0])
def test_playback_speed_does_not_change_the_result(speed):
    outcome = run(spoil(opening(), lambda r: {"arrival": 500 + r.arrival / speed}))
    assert_opens_as_clean(outcome)
    assert not outcome.named()


def test_stamps_out_of_order_are_used():
    rng = np.random.default_rng(0)
    delayed = spoil(opening(), lambda r: {"arrival": r.arrival + rng.uniform(0, 0.07)})
    assert_opens_as_clean(run(by_arrival(delayed)))


@pytest.mark.parametrize("speed", [1.0, 50.0])
def test_topics_that_are_drained_one_after_another_lose_nothing(speed):
    batched = spoil(opening(), lambda r: {"arrival": np.ceil(r.stamp * 2.5) / 2.5 / speed})
    outcome = run(sorted(batched, key=lambda r: (r.arrival, is_imu(r), sender(r))))
    assert_opens_as_clean(outcome)
    assert not outcome.named()


def test_no_wait_still_joins_the_imus():
    assert_opens_as_clean(run(opening(), wait=0))


def test_header_stamps_are_used_when_the_record_time_is_weeks_away():
    dated = spoil(opening(), lambda r: {"stamp": r.stamp + 1.7e9, "arrival": r.arrival + 1.705e9})
    assert_opens_as_clean(run(dated), shift=1.7e9, tolerance=1e-3)


def test_an_estimate_does_not_depend_on_later_opening():
    assert_opens_as_clean(run(opening()))


def test_bursts_with_one_stamp_are_used():
    def batched(reading):
        time = np.ceil(reading.stamp / 0.06 - 1e-9) * 0.06
        return {"stamp": time, "arrival": time}

    outcome = run(spoil(readings(), batched))
    outcome.assert_tracks(position=0.15)
    assert outcome.count("restarts") == outcome.count("dropped_late") == 0


@pytest.mark.parametrize("error", [-YEAR, -3.0, 3.0, YEAR])
def test_a_lone_wild_stamp_is_dropped_and_counted(error):
    stream = opening()
    for position, kind in ((500, is_range), (800, is_imu)):
        reading = next(filter(kind, stream[position:]))
        stream.insert(position, reading._replace(stamp=reading.stamp + error))
    outcome = run(stream)
    assert outcome.count("dropped_stamp") == 2
    assert_opens_as_clean(outcome)


def test_a_wild_first_stamp_does_not_set_the_clock():
    stream = opening()
    assert_opens_as_clean(run([stream[0]._replace(stamp=YEAR), *stream]))


@pytest.mark.parametrize(
    ("stamp_step", "arrival_step"),
    [(0.0, 3.0), (0.0, 0.0), (10 * YEAR, 3.0), (10 * YEAR, 10 * YEAR), (-YEAR, 3.0)],
    ids=["loop", "loop on sim time", "sensors step", "all step", "step back"],
)
def test_a_loop_or_clock_step_gives_one_clean_restart(stamp_step, arrival_step):
    again = spoil(
        opening(), lambda r: {"stamp": r.stamp + stamp_step, "arrival": r.arrival + arrival_step}
    )
    outcome = run(opening() + again)
    assert outcome.count("restarts") == 1
    assert len(outcome.estimates) == 60
    assert outcome.estimates[30].frame_counter > outcome.estimates[29].frame_counter
    np.testing.assert_allclose(
        outcome.estimates[-1].positions, clean().estimates[29].positions, atol=1e-3
    )
    assert not outcome.named()


@pytest.mark.parametrize("which", [is_range, is_imu, lambda r: sender(r) == "r1"])
def test_arrival_time_stands_in_for_missing_stamps(which):
    stream = spoil(opening(), lambda r: {"stamp": None}, which)
    outcome = run(stream)
    assert "arrival time" in outcome.named()["no_stamp", "r1"]
    assert_opens_as_clean(outcome)


def test_stampless_ranges_meet_imus_that_were_stamped_weeks_earlier():
    stream = spoil(readings(duration=10.0), lambda r: {"arrival": r.arrival + 5e6})
    outcome = run(spoil(stream, lambda r: {"stamp": None}, is_range))
    outcome.assert_tracks(shift=5e6, duration=10.0)


@pytest.mark.parametrize(("offset", "since"), [(-YEAR, 0), (0.25, 0), (-0.6, 1), (4.0, 1)])
def test_one_robots_clock_is_named_and_corrected(offset, since):
    outcome = run(
        spoil(
            readings(),
            lambda r: {"stamp": r.stamp + offset},
            lambda r: sender(r) == "r0" and r.stamp > since,
        )
    )
    for stage in ("ranging_aggregator", "imu_aggregator"):
        offsets = [key for key in outcome.named(stage) if key[0] == "clock_offset"]
        assert offsets == [("clock_offset", "r0")]
        assert f"{abs(offset):.2f} s" in outcome.named(stage)["clock_offset", "r0"]
    assert outcome.count("restarts") == 0
    outcome.assert_tracks(position=0.15)


def test_one_robots_backlog_does_not_move_the_others_clocks():
    def delayed(reading):
        return {"arrival": max(reading.stamp, 6.0 + (reading.stamp - 3.4) / 2)}

    stream = spoil(readings(duration=13.0), delayed, lambda r: sender(r) == "r4" and r.stamp > 3.4)
    outcome = run(by_arrival(stream))
    assert {robot for code, robot in outcome.named() if code == "clock_offset"} <= {"r4"}
    np.testing.assert_allclose(np.diff([e.stamp for e in outcome.estimates]), 0.1, atol=1e-6)
    assert outcome.estimates[-1].stamp == pytest.approx(13.0, abs=0.11)
    outcome.assert_tracks(duration=13.0)


def test_the_majority_sets_the_clock_even_if_the_odd_robot_starts_first():
    stream = [r for r in readings() if sender(r) == "r0" or r.stamp > 1.0]
    outcome = run(spoil(stream, lambda r: {"stamp": r.stamp + YEAR}, lambda r: sender(r) == "r0"))
    assert outcome.estimates[-1].stamp == pytest.approx(DURATION)
    assert list(outcome.healths["ranging_aggregator"].active) == [("clock_offset", "r0")]


def test_topics_that_never_appear_or_stop_are_named_and_the_rest_carry_on():
    stream = [r for r in readings() if not (is_imu(r) and r.robot == "r3" and r.stamp > 3)]
    outcome = run(stream, robots=[f"r{index}" for index in range(7)])
    assert "stopped" in outcome.named("imu_aggregator")["silent", "r3"]
    assert "never arrived" in outcome.named("ranging_aggregator")["silent", "r6"]
    assert outcome.estimates[-1].usable.tolist() == [True] * 6 + [False]


def test_no_input_at_all_is_named():
    assert "range_topics" in run([]).named("ranging_aggregator")["no_input", ""]


def test_estimates_go_on_and_say_lost_while_every_radio_is_silent():
    outcome = run([r for r in readings() if is_imu(r) or not 2 < r.stamp < 5.5])
    assert len(outcome.estimates) == 70
    assert set(outcome.estimates[50].statuses) == {Status.LOST}
    assert outcome.estimates[-1].usable.all()
    assert outcome.count("restarts") == outcome.count("dropped_late") == 0


def test_a_long_gap_restarts_instead_of_being_filled():
    later = spoil(readings()[:900], lambda r: {"stamp": r.stamp + 600, "arrival": r.arrival + 600})
    outcome = run(readings()[:900] + later)
    assert outcome.count("restarts") == 1
    assert len(outcome.estimates) < 50


def test_a_paused_bag_resumes_with_one_restart():
    outcome = run(spoil(opening(), lambda r: {"arrival": r.arrival + 5}, lambda r: r.stamp > 1))
    afresh = run([reading for reading in opening() if reading.stamp > 1])
    assert outcome.count("restarts") == 1
    ends = outcome.estimates[-1].positions, afresh.estimates[-1].positions
    np.testing.assert_allclose(*ends, atol=0.01)


def test_stamps_that_stand_still_are_named():
    outcome = run(spoil(opening(), lambda r: {"stamp": 77.0}, lambda r: sender(r) == "r1"))
    assert "stamps" in outcome.named("imu_aggregator")["dropped_stamp", "r1"]
    assert outcome.count("restarts") == 0


def test_an_estimate_is_out_as_soon_as_its_wait_is_over():
    pipeline, delays = Pipeline(Settings(dimension=2)), []
    for reading in readings()[:1500]:
        delays += [reading.arrival - estimate.stamp for estimate in pipeline.add(reading)]
    assert 0.1 - 1e-5 < min(delays[12:]) <= max(delays[12:]) < 0.11


def test_a_receiver_that_is_held_up_at_the_start_blames_no_clock():
    """Under use_sim_time, a backlog is read by a /clock that stands still and then leaps."""

    def read_late(reading):
        leaps = [(0.02, 0.1), (0.075, 0.24), (0.5, 0.5)]  # up to which stamp, and the clock then
        return {"arrival": next((at for last, at in leaps if reading.stamp < last), reading.stamp)}

    stream = list(filter(is_range, opening()))
    stage = RangingAggregator(Settings(dimension=2))
    edms = feed(stage, spoil(stream, read_late))
    assert not stage.health.seen
    for edm, same in zip(edms, feed(RangingAggregator(Settings(dimension=2)), stream), strict=True):
        np.testing.assert_array_equal(edm.time_offsets, same.time_offsets)
