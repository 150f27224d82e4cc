"""The choice of range topics, fed only with what those topics would bring."""

import numpy as np
import pytest

from relkin_ros.nodes.range_topics import RangeTopics
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.neighbourhood import Neighbourhood
from relkin_ros.pipeline.records import RangeReading
from relkin_ros.pipeline.settings import Settings

ROBOTS, ORIGIN, REACH = 30, 10, 3  # in a row, a metre apart
NEAREST = {str(index) for index in range(ORIGIN - 2, ORIGIN + 3)}


def listen(
    reports,
    name="/r{0}/ranges",
    ids="{}",
    seconds=60,
    pattern="/r{robot}/ranges",
    estimators=((), ()),
):
    """The topics held in each epoch, the members, and the health."""
    settings = Settings(origin=ids.format(ORIGIN), neighbourhood=4, range_topics=pattern)
    near, health = Neighbourhood(settings), Health()
    topics, carried, held = RangeTopics(settings, near, health), {}, []
    for one, other in np.ndindex(ROBOTS, ROBOTS):
        readings = carried.setdefault(name.format(one, other), [])
        if 0 < abs(one - other) <= REACH and reports(one, other):
            ends = ids.format(one), ids.format(other)
            readings.append(RangeReading(0.0, 0.0, *ends, abs(one - other)))
    for topic in carried:
        topics.offer(topic)
    topics.note_estimators(*estimators)
    for epoch in range(10 * seconds):
        held.append(topics.wanted(epoch / 10))
        for topic in sorted(held[-1]):
            for reading in topics.hear(topic, carried[topic]):
                near.hear(reading.source, reading.target, reading.distance)
        near.end_epoch()
    return held, near.members, health


def test_where_both_ends_report_no_far_topic_is_ever_heard():
    held, members, health = listen(lambda one, other: True)
    assert members == NEAREST
    assert set().union(*held) <= {f"/r{k}/ranges" for k in range(ORIGIN - 6, ORIGIN + 7)}
    assert all(topics == held[-1] and len(topics) == 9 for topics in held[20:])
    assert not health.seen


ONE_SIDED = pytest.mark.parametrize(
    "reports",
    [
        lambda one, other: one == 11 or (other != 11 and one < other),
        lambda one, other: other == ORIGIN or (one != ORIGIN and one < other),
    ],
    ids=["a neighbour that nobody names", "an origin that reports nothing"],
)


@ONE_SIDED
def test_estimators_that_listen_to_the_origin_give_their_robots_away_without_visits(reports):
    everyone, listening = ([f"/id_{k}" for k in ks] for ks in (range(ROBOTS), range(7, 14)))
    held, members, _ = listen(reports, seconds=30, estimators=(everyone, listening))
    assert members == NEAREST
    assert set().union(*held) <= {f"/r{k}/ranges" for k in range(ORIGIN - 6, ORIGIN + 7)}


@ONE_SIDED
def test_visits_find_what_the_watched_topics_cannot_tell(reports):
    held, members, _ = listen(reports)
    assert members == NEAREST
    assert max(map(len, held)) <= 9 + 4


def test_topics_whose_names_are_not_the_ids_in_their_messages_are_found():
    held, members, _ = listen(lambda one, other: True, ids="tag{}", seconds=90)
    assert members == {f"tag{robot}" for robot in NEAREST}
    assert held[-1] == held[-100] and len(held[-1]) == 9


def test_a_pairs_topic_is_heard_while_either_end_is_watched():
    pattern = "/uwb/{from}/{to}"
    held, members, _ = listen(int.__lt__, "/uwb/{}/{}", seconds=3, pattern=pattern)
    assert members == NEAREST
    assert {"/uwb/9/10", "/uwb/12/15"} <= held[-1] and "/uwb/25/26" not in held[-1]


def test_a_shared_topic_is_heard_and_said_to_be_unbounded():
    held, members, health = listen(int.__lt__, "/ranges", seconds=3, pattern="/ranges")
    assert members == NEAREST
    assert all(topics == {"/ranges"} for topics in held)
    assert "cannot bound the ranges on /ranges" in health.active["unbounded_ranges", ""].cause
