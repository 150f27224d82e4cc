import pytest


@pytest.fixture
def swarm(tmp_path):
    from live_support import LiveSwarm

    with LiveSwarm(tmp_path) as live:
        yield live
