"""Ranges as they go wrong in the field, through the whole pipeline."""

import math
from itertools import islice

import numpy as np
import pytest
from field_support import (
    assert_opens_as_clean,
    by_arrival,
    feed,
    is_range,
    opening,
    readings,
    run,
    spoil,
    swarm,
)
from scipy.spatial.transform import Rotation

from relkin_ros.pipeline.records import RangeReading, Status
from relkin_ros.pipeline.sensors.ranging import RangingAggregator
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.inputs import open_recording
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation


def test_a_measurement_reported_in_both_directions_counts_once():
    ranges = [r for r in opening() if is_range(r) and r.stamp < 2.9]
    echoes = [
        RangeReading(r.arrival + 0.03, r.stamp + 0.03, r.target, r.source, r.distance)
        for r in ranges
    ]
    outcome = run(by_arrival(opening() + echoes))
    assert outcome.count("duplicates") == len(echoes)
    assert_opens_as_clean(outcome)


def test_still_robots_keep_one_range_an_epoch_though_its_value_never_changes():
    stream = [
        RangeReading(time, time, *pair, 5.0)
        for step in range(30)
        for time, pair in ((step / 10 + 0.02, "ab"), (step / 10 + 0.07, "ba"))
    ]
    assert [len(edm.first) for edm in feed(RangingAggregator(Settings()), stream)] == [1] * 30


def test_impossible_ranges_are_dropped_and_counted():
    values = [-1.0, 0.0, math.nan, math.inf, -math.inf, 1e308, 2500.0]
    bad = [
        RangeReading(i / 3 + 0.1, i / 3 + 0.1, "r0", "r1", value) for i, value in enumerate(values)
    ]
    bad += [RangeReading(0.01, 0.01, "r2", "r1", 4000.0), RangeReading(2, 2, "r0", "r0", 1.0)]
    outcome = run(by_arrival(opening() + bad))
    counts = [outcome.count(f"dropped_{kind}") for kind in ("invalid", "too_long", "self")]
    assert counts == [6, 2, 1]
    assert_opens_as_clean(outcome)


@pytest.mark.parametrize("variance", [1e308, math.inf, math.nan, -1.0])
def test_an_absurd_variance_is_unknown(variance):
    assert_opens_as_clean(run(spoil(opening(), lambda r: {"variance": variance}, is_range)))


@pytest.mark.parametrize(
    ("motion", "convert"),
    [("wander", lambda d: d * 1000), ("hover", lambda d: round(d * 1000))],
)
def test_millimetres_are_named_and_not_fused(motion, convert):
    outcome = run(
        spoil(
            readings(motion=motion, duration=3.0),
            lambda r: {"distance": convert(r.distance)},
            is_range,
        )
    )
    assert "range_scale" in outcome.named()["range_units", ""]
    assert not any(estimate.usable.any() for estimate in outcome.estimates)


def test_range_scale_mends_millimetres():
    stream = spoil(opening(), lambda r: {"distance": r.distance * 1000}, is_range)
    assert_opens_as_clean(run(stream, range_scale=0.001))


def test_one_driver_in_millimetres_is_named_and_not_fused():
    outcome = run(
        spoil(
            readings(),
            lambda r: {"distance": r.distance * 1000},
            lambda r: is_range(r) and r.source == "r4",
        )
    )
    assert "millimetres" in outcome.named()["dropped_too_long", "r4"]
    assert outcome.score().position < 0.15


@pytest.mark.parametrize("rate", [10.0, 2.0])
def test_a_swarm_kilometres_wide_keeps_every_range(rate):
    ranges = [r for r in Simulation(SCENARIOS["paper"]).readings() if is_range(r)]
    ranges = [r for r in ranges if round(r.stamp * 10) % (10 / rate) == 0]
    stage = RangingAggregator(Settings(rate=rate))
    assert max(r.distance for r in ranges) > 2000
    assert sum(len(edm.first) for edm in feed(stage, ranges)) == len(ranges)
    assert not stage.health.seen


def test_a_corrupted_id_makes_no_robot():
    outcome = run(by_arrival([*opening(), RangeReading(2.0, 2.0, "r0", "r77", 3.0)]))
    assert "r77" not in outcome.estimates[-1].robots
    assert not outcome.named()


@pytest.mark.parametrize(("origin", "kept"), [("", "r2"), ("r0", "r0")])
def test_a_split_swarm_goes_on_in_one_part_until_it_rejoins(origin, kept):
    few = {"r0", "r1"}

    def crosses(r):
        return is_range(r) and (r.source in few) != (r.target in few) and 2 < r.stamp < 5.5

    outcome = run([r for r in readings(duration=10.0) if not crosses(r)], origin=origin)
    apart = outcome.estimates[50]
    for robot, status in zip(apart.robots, apart.statuses, strict=True):
        assert status.usable if (robot in few) == (kept in few) else status is Status.LOST
    assert outcome.estimates[-1].usable.all()


def test_two_offset_radios_on_each_robot_give_the_places_of_the_imus():
    simulation, stream = swarm()
    offsets = {"front": [0.5, 0.0, 0.0], "left": [0.0, 0.4, 0.0]}
    rng = np.random.default_rng(0)

    def between_antennas(reading):
        truth, side = simulation.truth(reading.stamp), rng.choice(list(offsets))
        rows = [truth.robots.index(reading.source), truth.robots.index(reading.target)]
        levers = Rotation.from_quat(truth.attitudes[rows]).apply(offsets[side])
        first, second = truth.positions[rows] + levers
        distance = np.linalg.norm(first - second) + rng.normal(0, 0.1)
        return {
            "source": reading.source + side,
            "target": reading.target + side,
            "distance": distance,
        }

    radios = [
        f"{robot}{side}={robot}@{x} {y} {z}"
        for robot in simulation.robots
        for side, (x, y, z) in offsets.items()
    ]
    run(spoil(stream, between_antennas, is_range), radios=radios).assert_tracks()


def test_real_radios_report_each_range_twice(shared_data):
    settings = Settings(range_topics="/uwb/tof/n_{from}/n_{to}/distance")
    ranges = list(islice(open_recording(shared_data / "tiers_moving", settings).readings(), 5000))
    stage = RangingAggregator(settings)
    kept = sum(len(edm.first) for edm in feed(stage, ranges))
    assert kept == pytest.approx(len(ranges) / 2, rel=0.01)
    assert not stage.health.seen


def test_radios_map_to_robots_with_their_offsets():
    settings = Settings(radios=["10=a@0.2 0 0.1", "11=a", "20=b"], range_scale=0.01)
    pairs = [("10", "20"), ("20", "11"), ("10", "11")]
    stream = [
        RangeReading(t, t, *p, 300.0, 4.0) for t, p in zip((0.02, 0.05, 0.06), pairs, strict=True)
    ]
    stage = RangingAggregator(settings)
    (edm,) = feed(stage, stream)
    assert (edm.stamp, edm.robots) == (0.1, ("a", "b"))
    assert (edm.first.tolist(), edm.second.tolist()) == ([0, 1], [1, 0])
    np.testing.assert_allclose(edm.squared_distances, 9.0)
    np.testing.assert_allclose(edm.variances, 4e-4)
    np.testing.assert_allclose(edm.time_offsets, [-0.08, -0.05])
    np.testing.assert_allclose(edm.first_antennas, [[0.2, 0, 0.1], [0, 0, 0]])
    assert stage.health.counts["dropped_self", "a"] == 1


@pytest.mark.parametrize("wait", [0.0, 0.1])
@pytest.mark.parametrize("start", [0.0, -5.0, 1.7e9])
def test_a_stamp_on_an_epochs_end_belongs_to_that_epoch(start, wait):
    times = [start + step / 10 for step in range(40)]
    stream = [RangeReading(t, t, "a", peer, 2.0 + i) for i, t in enumerate(times) for peer in "bc"]
    edms = feed(RangingAggregator(Settings(wait=wait)), stream)
    np.testing.assert_allclose([edm.stamp for edm in edms], times, rtol=0, atol=1e-6)
    assert {len(edm.first) for edm in edms} == {2}
