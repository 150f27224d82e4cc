"""What the live stages tell their operator."""

import numpy as np
import pytest
from field_support import feed, is_imu, is_range, readings, sender, spoil

from relkin_ros.evaluation.summary import warning_lines
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.faults import by_robot, faults
from relkin_ros.pipeline.health import SWARM, Health, Notice
from relkin_ros.pipeline.narration import EstimateNews, FaultNews, SensorNews, opening
from relkin_ros.pipeline.records import Frame
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.lateness import Lateness

EVERYONE = ("a", "b", "c")


def silent(robot):
    return Notice("silent", robot, "its ranges stopped, so it coasts", "check it")


def story(notices_at, seconds):
    """The lines of a run with a report each second, as (time, text)."""
    news = FaultNews()
    return [
        (now, line.text)
        for now in range(seconds)
        for line in news.lines(notices_at(now), EVERYONE, now)
    ]


def test_the_opening_gives_what_matters_what_was_changed_and_what_is_awaited():
    line = opening(Settings(robots=("08", "y"), range_scale=0.001), ["rate"], "ranges on /x")
    assert line.text == (
        "started with rate 10, robots [08, y], range_scale 0.001; waiting for ranges on /x"
    )


def test_a_healthy_run_tells_of_each_robot_and_of_the_frame_once():
    stream = [r for r in readings() if r.stamp > 4 or not involves(r, "r5")]
    pipeline, sensors, news = (
        Pipeline(Settings(dimension=2)),
        SensorNews({"rate": "ranges"}),
        EstimateNews(),
    )
    found, told = [], []
    for estimate in pipeline.run(stream):
        found += [line.text for line in sensors.lines(pipeline.healths["ranging_aggregator"])]
        told += [(line, estimate) for line in news.lines(estimate, pipeline.healths["estimator"])]
    assert found == [
        "found the ranges of 5 robots: r0, r1, r2, r3, r4",
        "found the ranges of 1 more robot: r5",
    ]
    assert [line.text.split(":")[0] for line, _ in told] == [
        "found the place of 5 robots",
        "tracking in the free frame",
        "frame locked",
        "found the place of 1 more robot",
    ]
    assert told[2][1].frame is Frame.IMU


def losses(stream, **settings):
    pipeline, news = Pipeline(Settings(dimension=2, lost_after=1, **settings)), EstimateNews()
    estimates = pipeline.run(stream)
    lines = [line for each in estimates for line in news.lines(each, pipeline.healths["estimator"])]
    return [line.text for line in lines if line.is_warning]


def involves(reading, robot):
    return robot in (sender(reading), getattr(reading, "target", None))


@pytest.mark.parametrize(
    ("stops", "settings", "reason"),
    [
        (is_imu, {}, "the robots' own sensors stopped"),
        (is_range, {}, "the ranges stopped"),
        (lambda reading: involves(reading, "r0"), {"origin": "r0"}, "the origin has lost"),
    ],
)
def test_a_frame_that_is_lost_with_its_inputs_is_one_warning_with_the_reason(
    stops, settings, reason
):
    (line,) = losses([r for r in readings() if r.stamp < 4 or not stops(r)], **settings)
    assert line.startswith(f"frame lost: {reason}")


def test_a_frame_that_the_imus_contradict_is_said_to_be():
    def reversed_force(reading):
        return {"specific_force": np.multiply(reading.specific_force, [-1, -1, 1])}

    stream = spoil(readings(), reversed_force, lambda r: is_imu(r) and r.stamp > 4)
    assert "stopped agreeing with the ranges" in losses(stream)[0]


def test_a_frame_that_is_lost_by_a_restart_is_said_to_be():
    lap = [reading for reading in readings() if reading.stamp < 4]
    (line,) = losses(lap + lap)
    assert line.startswith("frame lost: the estimator restarted")


def test_a_fault_that_spreads_to_all_is_one_line_and_clears_in_one():
    lines = story(lambda now: [silent(r) for i, r in enumerate(EVERYONE) if i <= now < 40 + i], 80)
    text = "all 3 robots: its ranges stopped, so it coasts; check it"
    assert lines == [(2, text), (32, text), (44, "cleared: all 3 robots: its ranges stopped")]


def test_a_second_robots_fault_is_not_kept_waiting_by_the_firsts():
    lines = story(lambda now: [silent("a")] * (now < 20) + [silent("b")] * (now >= 5), 30)
    assert [(now, text.partition(": its")[0]) for now, text in lines] == [
        (1, "robot a"),
        (8, "robots a, b"),
        (22, "cleared: robot a"),
    ]


@pytest.mark.parametrize("period", [2, 5, 12, 45])
def test_a_fault_that_comes_and_goes_neither_floods_nor_passes_for_cleared(period):
    lines = story(lambda now: [silent("a")] * (now % period == 0), 180)
    assert len(lines) <= 9
    for onset in range(0, 178, period):
        assert not [text for now, text in lines if now <= onset + 1][-1].startswith("cleared")


def test_new_advice_is_told_soon_but_a_new_figure_is_not():
    def notices(now):
        return [Notice("x", SWARM, f"it is {now}.5 s late", "wait" if now < 10 else "set it")]

    assert [(now, text[-6:]) for now, text in story(notices, 25)] == [(0, "; wait"), (13, "set it")]


def test_figures_and_topics_do_not_split_a_fault_but_ids_do():
    def lines(*notices):
        return [fault.line() for fault in faults(notices)]

    ahead = [Notice("c", r, f"it is {s} s ahead", "sync") for r, s in (("a", 10.5), ("b", 9))]
    assert lines(*ahead) == ["robots a, b: it is between 9 and 10.5 s ahead; sync"]
    scales = [
        Notice("g", r, "it is off", f"set gyro_scale to {s}") for r, s in (("a", 2), ("b", 1.9))
    ]
    assert lines(*scales) == ["robots a, b: it is off; set gyro_scale to between 1.9 and 2"]
    topics = [Notice(f"unreadable /{r}/x", SWARM, f"/{r}/x is not used", "set it") for r in "ab"]
    assert lines(*topics) == ["/a/x (like /b/x) is not used; set it"]
    peers = ("7", "8", "uav1.2", "uav1.3", "10.0.0.1", "10.0.0.2")
    assert len(lines(*(Notice("l", "a", f"its link to {p} is blocked", "") for p in peers))) == 6


def test_diagnostics_give_the_swarm_a_fault_of_all_and_each_robot_its_own():
    own = Notice("imu", "b", "its IMU is wild", "mend it")
    assert by_robot([*map(silent, EVERYONE), own], EVERYONE) == {
        SWARM: ["all 3 robots: its ranges stopped, so it coasts; check it"],
        "a": [],
        "b": [str(own)],
        "c": [],
    }
    assert by_robot(map(silent, "ab"), EVERYONE) == {r: [str(silent(r))] for r in "ab"}
    assert by_robot([silent("a")], ["a"]) == {"a": [str(silent("a"))]}


def test_the_closing_summary_has_one_line_for_a_fault_of_all():
    def in_g(reading):
        return {"specific_force": [force / 9.8 for force in reading.specific_force]}

    stage = ImuAggregator(Settings(dimension=2))
    feed(stage, spoil(filter(is_imu, readings()), in_g))
    (line,) = warning_lines([stage.health])
    assert line.startswith("all 6 robots: ") and "accel_scale" in line


def late_times(latency_at, offset_at=lambda time: 0.0, is_empty=lambda time: False):
    """The epochs of a minute at which the notice is active, with the node's clock offset."""
    health, late = Health(), {}
    lateness = Lateness(Settings(), health, "estimates")
    for time in (epoch / 10 for epoch in range(600)):
        out = time + latency_at(time)
        lateness.note(1e9 + time, 1e9 + out + offset_at(time), out, is_empty(time))
        if notice := health.active.get(("late", SWARM)):
            late[time] = notice
    return late


@pytest.mark.parametrize("offset", [0.0, -5.0, 3600.0, -1e8])
def test_a_backlog_is_named_for_as_long_as_it_lasts_on_any_clock(offset):
    late = late_times(lambda t: 0.2 + max(0.0, 15 - 0.6 * abs(t - 30)), lambda _: offset)
    assert 6 < min(late) < 8 and 53 < max(late) < 54
    assert len(late) == round(10 * (max(late) - min(late))) + 1
    assert late[30.0].cause.startswith("estimates are 15.") and "overloaded" in late[30.0].remedy


def test_estimates_that_are_late_from_the_start_are_named():
    assert len(late_times(lambda _: 3.0)) == 590


def test_a_hiccup_silent_sensors_and_a_step_of_the_clock_are_not_lateness():
    assert not late_times(lambda t: max(0.2, 11.5 - t) if t >= 10 else 0.2)
    assert not late_times(lambda _: 0.75)
    assert not late_times(lambda _: 0.2, lambda t: 3600.0 * (t > 20))


def test_epochs_that_fill_another_nodes_gap_are_not_late_but_do_not_hide_a_backlog():
    assert not late_times(lambda t: 14 - t if 10 < t < 13 else 0.2, is_empty=lambda t: 10 < t < 13)
    assert len(late_times(lambda _: 3.0, is_empty=lambda t: t % 1 > 0.25)) == 590
