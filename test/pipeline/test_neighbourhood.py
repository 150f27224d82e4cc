"""Who is in a neighbourhood, on ranges between points that the tests move by hand."""

import math
from itertools import combinations

import numpy as np
import pytest

from relkin_ros.core.errors import SettingsError
from relkin_ros.pipeline.methods.fused_input import Feed
from relkin_ros.pipeline.neighbourhood import Neighbourhood
from relkin_ros.pipeline.records import Edm, Epoch, ImuReading, RangeReading, Summaries
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator
from relkin_ros.pipeline.sensors.ranging import RangingAggregator
from relkin_ros.pipeline.settings import Settings

ROW = {f"r{index}": 3.0 * index for index in range(30)}


def selector(size, **settings):
    return Neighbourhood(Settings(origin="r0", neighbourhood=size, **settings))


def ranges(places, reach):
    for one, other in combinations(places, 2):
        if (distance := abs(places[one] - places[other])) <= reach:
            yield one, other, distance


def play(near, places, seconds, reach=math.inf, spoil=lambda one, other, distance: distance):
    """The members after each epoch."""
    seen = []
    for _ in range(round(10 * seconds)):
        for one, other, distance in ranges(places, reach):
            near.hear(one, other, spoil(one, other, distance))
        near.end_epoch()
        seen.append(near.members)
    return seen


def first(count):
    return set(list(ROW)[:count])


def test_the_nearest_are_found_over_several_hops_from_what_the_watched_report():
    near = selector(6)
    for _ in range(20):
        for one, other, distance in reversed(list(ranges(ROW, 3.0))):
            if one in near.watched:
                near.hear(one, other, distance)
        near.end_epoch()
    assert near.members == first(7)
    assert near.watched == first(11)


def test_a_robot_that_only_itself_reports_gets_in():
    near = selector(3)
    play(near, ROW, 2.0)
    for _ in range(10):
        near.hear("shy", "r0", 1.0)
        play(near, ROW, 0.1)
    assert near.members == first(3) | {"shy"}


def test_a_rival_must_be_clearly_nearer_and_is_watched_before_it_enters():
    near = selector(3)
    play(near, ROW, 2.0)
    assert set(play(near, ROW | {"r20": -8.5}, 4.0)) == {frozenset(first(4))}
    assert "r20" in near.watched
    assert play(near, ROW | {"r20": -7.0}, 2.0)[-1] == first(3) | {"r20"}


def test_wild_and_lost_ranges_change_no_member():
    near, random = selector(5), np.random.default_rng(0)
    play(near, ROW, 2.0, reach=30.0)

    def spoil(one, other, distance):
        return random.choice([distance, math.nan, distance + 20, 0.5], p=[0.645, 0.3, 0.05, 0.005])

    near.hear("r0", "corrupted", 0.1)
    assert set(play(near, ROW, 6.0, 30.0, spoil)) == {frozenset(first(6))}


def test_ranges_that_come_every_three_seconds_keep_their_links():
    near, seen = selector(3), []
    for _ in range(10):
        for one, other, distance in list(ranges(ROW, 3.0))[:6]:
            near.hear(one, other, distance)
            seen += play(near, {}, 0.5)
    assert set(seen[120:]) == {frozenset(first(4))}


def test_nobody_leaves_while_the_origin_is_quiet():
    near = selector(4)
    play(near, ROW, 2.0, reach=7.0)
    others = {robot: place for robot, place in ROW.items() if robot != "r0"}
    seen = play(near, others, 15.0, reach=7.0)
    assert not near.hears_origin
    assert set(seen + play(near, ROW, 3.0, reach=7.0)) == {frozenset(first(5))}


def test_an_origin_that_comes_back_among_farther_robots_finds_them():
    near = selector(4)
    play(near, {robot: place / 3 for robot, place in ROW.items()}, 2.0, reach=3.0)
    play(near, {}, 4.0)
    others = {"r0": 0.0, "a": 10.0, "b": 20.0, "c": -12.0, "d": -22.0}
    assert play(near, others, 4.0, reach=13.0)[-1] == set(others)


def test_a_silent_member_keeps_its_place_for_a_while():
    near = selector(4)
    play(near, ROW, 2.0, reach=7.0)
    seen = play(near, {robot: place for robot, place in ROW.items() if robot != "r2"}, 9.0, 7.0)
    assert set(seen[:60]) == {frozenset(first(5))}
    assert seen[-1] == first(6) - {"r2"}


def test_only_listed_robots_count_and_the_list_may_be_long():
    listed = ["r0", "r2", "r5", "r9", *map(str, range(500))]
    assert play(selector(2, robots=listed), ROW, 2.0)[-1] == {"r0", "r2", "r5"}


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"neighbourhood": 5}, "needs origin"),
        ({"neighbourhood": 256, "origin": "a"}, "from 0 to 255"),
        ({"neighbourhood": -1, "origin": "a"}, "from 0 to 255"),
        ({"robots": list(map(str, range(300)))}, "set origin and neighbourhood"),
    ],
)
def test_bad_settings_are_refused(settings, complaint):
    with pytest.raises(SettingsError, match=complaint):
        Settings(**settings)


def test_an_aggregator_that_hears_1500_radios_passes_on_the_nearest():
    settings = Settings(origin="me", neighbourhood=4, radios=["7=me", "1=you"], range_scale=0.01)
    stage, edms, random = RangingAggregator(settings), [], np.random.default_rng(0)
    for time in np.arange(0.05, 3.0, 0.1).tolist():
        for radio in [*range(1500, 7, -1), 1]:
            distance = 100.0 + 20 * radio + random.normal()
            edms += stage.add(RangeReading(time, time, str(radio), "7", distance))
    assert set(edms[-1].robots) == {"me", "you", *map(str, range(8, 15))}
    assert len(edms[-1].first) == 8
    assert not stage.health.seen
    assert {robot for _, robot in stage.health.gauges} <= set(edms[-1].robots)


def test_an_origin_that_is_never_heard_is_named():
    stage = RangingAggregator(Settings(origin="r00", neighbourhood=4))
    stage.add(RangeReading(0.1, 0.1, "r0", "r1", 3.0))
    assert stage.flush() == []
    assert "of the origin r00" in str(*stage.health.seen.values())


def test_an_imu_that_is_no_longer_followed_is_not_missed():
    stage, summaries = ImuAggregator(Settings(origin="a", neighbourhood=1)), []
    for time in np.arange(0.01, 6.0, 0.02).tolist():
        followed = {"a", "b" if time < 2 else "c"}
        stage.follow(followed, followed)
        for robot in "abc":
            force = (0.01 * math.sin(1e4 * time), 0.0, 9.81)
            summaries += stage.add(ImuReading(time, time, robot, force, (0.0, 0.0, 0.0, 1.0)))
    assert (summaries[10].robots, summaries[-1].robots) == (("a", "b"), ("a", "c"))
    assert "silent" not in {code for code, _ in stage.health.seen}


def test_the_only_robot_with_aids_leaves_none_to_the_next_in_its_slot():
    feed = Feed(Settings(origin="a", neighbourhood=1), on_leave=lambda slot: None)
    for epoch, peer in enumerate("bbbccc"):
        summaries = Summaries.empty(epoch / 10, 0.1, ("a", peer))
        if peer == "b":
            summaries.heights[1], summaries.odometry_spans[1] = 2.0, 0.1
            summaries.odometry_velocities[1] = summaries.odometry_rates[1] = 0.5
        members = frozenset(summaries.robots)
        seen = feed.observe(Epoch(Edm.empty(epoch / 10), summaries, members=members), np.arange(2))
        for aid in (seen.odometry, seen.heights):
            assert aid.present.tolist() == aid.fresh.tolist() == [False, peer == "b"]
