"""A radio or a link that repeats its last value, and the repeats that are no fault."""

from dataclasses import replace
from functools import cache

import pytest
from field_support import by_arrival, is_range, spoil

from relkin_ros.pipeline.sensors.ranging import RangingAggregator
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.inputs import open_recording
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation


@cache
def ranges(name="wandering_2d", **changes):
    small = {"robots": 5, "duration": 12.0, "imus": False, "odometry": False, "heights": False}
    return list(Simulation(replace(SCENARIOS[name], **small | changes), seed=2).readings())


def rounded(stream, step):
    return spoil(stream, lambda r: {"distance": round(r.distance / step) * step})


def freeze(stream, where, start=4.0, end=8.0):
    last = {}

    def held(r):
        if not start < r.stamp < end or (r.source, r.target) not in last:
            last[r.source, r.target] = r.distance
        return {"distance": last[r.source, r.target]}

    return spoil(stream, held, where)


def of(*radios):
    return lambda r: bool({r.source, r.target} & set(radios))


def watch(stream, **parameters):
    """The stage, each range that it kept as (time, pair), and when each notice was active."""
    stage, kept, active = RangingAggregator(Settings(**parameters)), [], {}
    for reading in stream:
        for edm in stage.add(reading):
            for first, second, offset in zip(edm.first, edm.second, edm.time_offsets, strict=True):
                kept.append((edm.stamp + offset, {edm.robots[first], edm.robots[second]}))
            for key in stage.health.active:
                active.setdefault(key, []).append(edm.stamp)
    return stage, kept, active


@pytest.mark.parametrize(
    ("stream", "within"),
    [
        (ranges, 0.4),
        (lambda: rounded(ranges(), 0.01), 0.6),
        (lambda: ranges(range_std=0.01), 0.6),
        (lambda: ranges("rovers", loss=0.3), 0.9),
    ],
    ids=["fine", "centimetres", "precise", "lossy"],
)
def test_a_frozen_radio_is_named_alone_dropped_and_taken_back(stream, within):
    stage, kept, active = watch(freeze(stream(), of("r2")))
    assert list(stage.health.seen) == [("range_frozen", "r2")]
    assert "radio is frozen" in str(stage.health.seen["range_frozen", "r2"])
    assert active["range_frozen", "r2"][0] < 5.2
    assert 7.9 <= active["range_frozen", "r2"][-1] < 8.3
    assert not [time for time, pair in kept if "r2" in pair and 4 + within < time < 8]
    sound = [each for each in watch(stream())[1] if "r2" not in each[1] or each[0] > 8]
    assert all(each in kept for each in sound)


def test_a_frozen_link_is_named_with_its_peer():
    stage, kept, _ = watch(freeze(ranges(), lambda r: {r.source, r.target} == {"r1", "r3"}))
    assert list(stage.health.seen) == [("range_frozen", "r1")]
    assert "link from its radio to r3" in str(stage.health.seen["range_frozen", "r1"])
    assert not [time for time, pair in kept if pair == {"r1", "r3"} and 4.5 < time < 8]
    assert not stage.health.active


@pytest.mark.parametrize("radios", [("r0", "r1"), ("r0", "r1", "r2", "r3", "r4")])
def test_each_of_several_frozen_radios_is_named(radios):
    stage, _, _ = watch(freeze(ranges(), of(*radios)))
    assert sorted(stage.health.seen) == [("range_frozen", radio) for radio in radios]


def test_a_radio_that_never_changed_is_judged_by_the_swarm():
    stage, kept, _ = watch(freeze(ranges(), of("r2"), 0.0, 99.0), radios=["r2=rover"])
    assert "radio r2 is frozen" in str(stage.health.active["range_frozen", "rover"])
    assert max(time for time, pair in kept if "rover" in pair) < 2.5


def test_a_stale_driver_is_named_though_its_peers_still_measure_it():
    back = [r._replace(source=r.target, target=r.source) for r in ranges(delay=0.01)]
    stage, kept, _ = watch(freeze(by_arrival(ranges() + back), lambda r: r.source == "r2"))
    assert list(stage.health.seen) == [("range_frozen", "r2")]
    assert sum("r2" in pair and 5 < time < 6 for time, pair in kept) == 40


def test_sparse_ranges_freeze_as_one_radio():
    stage, _, _ = watch(freeze(ranges(range_rate=1.0, duration=40.0, loss=0.2), of("r2"), 22, 34))
    assert list(stage.health.seen) == [("range_sparse", ""), ("range_frozen", "r2")]


def republished(stream):
    copies = [(r, r.stamp + step / 50) for r in stream for step in range(10)]
    return by_arrival(r._replace(arrival=time, stamp=time) for r, time in copies)


def parking(**changes):
    return ranges("rovers_park", robots=4, duration=70.0, **changes)


@pytest.mark.parametrize(
    "stream",
    [
        lambda: parking(range_std=0.0),
        lambda: rounded(parking(range_std=0.0), 0.01),
        lambda: rounded(parking(range_std=0.02), 0.1),
        lambda: rounded(parking(range_std=0.02), 0.5),
        lambda: rounded(parking(range_std=0.02), 0.02),
        lambda: republished(ranges(range_rate=5.0, robots=3)),
    ],
    ids=["noiseless", "rounded", "coarse", "coarser", "real", "republished"],
)
def test_repeats_that_are_no_fault_are_kept(stream):
    stream = stream()
    last, repeats = {}, 0
    for r in stream:
        repeats += last.get((r.source, r.target)) == r.distance
        last[r.source, r.target] = r.distance
    assert repeats > 200
    stage, _, _ = watch(stream)
    assert not stage.health.seen
    assert not stage.health.counts["dropped_frozen", ""]


def test_real_radios_that_stand_are_not_frozen_until_one_is(shared_data):
    settings = Settings(range_topics="/uwb/tof/n_{from}/n_{to}/distance")
    stream = list(
        filter(is_range, open_recording(shared_data / "tiers_still_ros1", settings).readings())
    )
    start = stream[0].stamp + 28
    stage, kept, active = watch(freeze(stream, of("3"), start, start + 99))
    assert list(active) == [("range_frozen", "3")]
    assert start < max(time for time, pair in kept if "3" in pair) < start + 1.0
    assert stage.health.counts["dropped_frozen", ""] <= sum(
        r.stamp > start for r in filter(of("3"), stream)
    )
