"""An id that two radios answer to, told from multipath."""

from itertools import combinations

import numpy as np
import pytest

from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.sensors.shared_ids import SharedIds


def heard(robots, wild, shared):
    """10 s of standing robots. If `shared`, a second radio answers every other range for r0."""
    random, health = np.random.default_rng(0), Health()
    ids, names = SharedIds(health, str), [f"r{robot}" for robot in range(robots)]
    ends = np.array(list(combinations(range(robots), 2)))
    count = len(ends)
    for step in range(100):
        distances = random.normal(5.0, 0.05, count) + 4.0 * shared * (step % 2) * (ends[:, 0] == 0)
        distances += (random.random(count) < wild) * random.uniform(1, 3, count)
        ids.find(names, ends, distances, np.full(count, step / 10))
        ids.report(step / 10)
    return health


@pytest.mark.parametrize("robots", [3, 4, 6])
def test_multipath_on_every_link_is_no_shared_id(robots):
    health = heard(robots, wild=0.3, shared=False)
    assert not health.seen and not health.counts.total()


@pytest.mark.parametrize("robots", [3, 4, 6])
def test_a_shared_id_is_named_among_some_wild_ranges_and_its_ranges_are_counted(robots):
    health = heard(robots, wild=0.05, shared=True)
    assert health.seen.keys() == health.active.keys() == {("shared_id", "r0")}
    assert health.counts["dropped_shared_id", ""] > 80 * (robots - 1)
