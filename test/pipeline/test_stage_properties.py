"""Whatever comes in: no crash, no non-finite value marked usable, and bounded memory."""

import math
import pickle

import numpy as np
import pytest
from field_support import is_range, readings
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.limits import MAX_ID_LENGTH, MAX_ROBOTS
from relkin_ros.pipeline.records import ImuReading, RangeReading
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator
from relkin_ros.pipeline.sensors.ranging import RangingAggregator
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.joiner import EpochJoiner

pytestmark = pytest.mark.filterwarnings("error")

values = st.floats(-20, 20) | st.floats() | st.sampled_from([0.0, 1e-300, 299.0, 9.80665])
times = st.floats(0, 4) | st.floats() | st.sampled_from([0.0, 0.1, 1.7e9])
ids = st.sampled_from(["r0", "r1", "r2", "", "x" * 100]) | st.text(max_size=2)
vectors = st.tuples(values, values, values)
turns = st.none() | st.tuples(values, values, values, values) | st.just((0.0, 0.6, 0.0, 0.8))
any_reading = st.builds(
    RangeReading, times, st.none() | times, ids, ids, values, values
) | st.builds(ImuReading, times, st.none() | times, ids, vectors, turns, st.none() | vectors)
# Each spoils a stretch of a good run, so that the methods are reached with something to work on.
mishaps = st.tuples(
    st.sampled_from(["gap", "reverse", "repeat", "stamp", "both clocks", "scale", "constant"]),
    st.floats(0, 1),
    st.floats(0, 1),
    values,
)


def spoil_stretch(stream, mishap):
    kind, start, length, value = mishap
    low = int(start * len(stream))
    high = low + int(length * len(stream))
    part = stream[low:high]
    if kind in ("gap", "reverse", "repeat"):
        part = {"gap": [], "reverse": part[::-1], "repeat": part * 2}[kind]
    elif kind in ("stamp", "both clocks"):
        step = value if kind == "both clocks" else 0.0
        part = [r._replace(stamp=r.stamp + value, arrival=r.arrival + step) for r in part]
    else:
        factor, constant = (value, 0.0) if kind == "scale" else (0.0, value)
        part = [
            r._replace(distance=r.distance * factor + constant)
            if is_range(r)
            else r._replace(specific_force=tuple(f * factor + constant for f in r.specific_force))
            for r in part
        ]
    return stream[:low] + part + stream[high:]


@pytest.mark.parametrize("method", ["fused", "algorithm2", "algorithm1"])
@settings(
    max_examples=15,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    spoilers=st.lists(mishaps, max_size=3),
    intruders=st.lists(st.tuples(st.integers(0, 600), any_reading), max_size=15),
    dimension=st.sampled_from([2, 3]),
    origin=st.sampled_from(["", "r1"]),
)
def test_no_input_yields_a_usable_value_that_is_not_finite(
    method, spoilers, intruders, dimension, origin
):
    stream = readings(duration=2.0, imu_rate=20.0)
    for mishap in spoilers:
        stream = spoil_stretch(stream, mishap)
    for position, reading in intruders:
        stream.insert(position, reading)
    pipeline = Pipeline(Settings(method=method, dimension=dimension, origin=origin, window_size=8))
    before = None
    for estimate in pipeline.run(stream):
        for array in ("positions", "velocities", "accelerations", "covariances"):
            assert np.isfinite(getattr(estimate, array)[estimate.usable]).all()
        if before is not None:
            follows = math.isclose(estimate.stamp - before.stamp, 0.1, abs_tol=1e-4)
            assert estimate.frame_counter >= before.frame_counter + (not follows)
        before = estimate


def test_an_hour_of_ever_new_ids_leaves_memory_flat():
    slow = Settings(rate=0.2)
    ranging, imu, joiner = RangingAggregator(slow), ImuAggregator(slow), EpochJoiner(slow, Health())
    sizes = []
    for second in range(2, 3601, 2):
        time, bogus = float(second), f"x{second // 6:04}"
        for source, stamp in (("a", time), (bogus, time), (f"y{second}", time + 1e6)):
            for edm in ranging.add(RangeReading(time, stamp, source, "b", 1 + second % 7)):
                joiner.add_edm(edm, time)
            for summary in imu.add(ImuReading(time, stamp, source, (0.1, 0.0, 9.8))):
                joiner.add_summaries(summary, time)
        if second % 1200 == 0:
            sizes.append(len(pickle.dumps((ranging, imu, joiner))))
    assert sizes[2] < 1.01 * sizes[1]
    assert ranging.health.gauges["rate", "a"] == pytest.approx(0.5, abs=0.11)


def test_ids_beyond_the_limits_are_refused_and_named():
    stage = RangingAggregator(Settings())
    for peer in [*map(str, range(MAX_ROBOTS + 9)), "x" * (MAX_ID_LENGTH + 1)]:
        stage.add(RangeReading(0.0, 0.0, "a", peer, 1.0))
    assert len(stage.flush()[0].robots) == MAX_ROBOTS
    assert stage.health.counts["dropped_too_many_robots", ""] == 10
    assert {code for code, _ in stage.health.seen} == {"too_many_robots", "bad_id"}
