import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import accuracy, growth, neighbourhood, replay
from benchmarks.kronecker import kronecker_coefficients
from benchmarks.paper_runs import ALGORITHM1, ALGORITHM2, LIKELIHOOD, bounds, draw, monte_carlo
from benchmarks.targets import ROWS
from relkin_ros.core.paper.closed_form import Clock, accelerometer_fit


def test_errors_on_the_papers_scenario():
    errors = monte_carlo(20, 300, 0, [ALGORITHM1, ALGORITHM2, LIKELIHOOD])
    sampling = 1.1  # 300 runs pin an RMSE to about 4 %
    assert (errors[ALGORITHM1].kinematics < sampling * np.array([8.1e-4, 4.5e-2, 3.0e-2])).all()
    assert (errors[ALGORITHM2].kinematics < sampling * np.array([6.5e-4, 1.4e-2, 8.1e-4])).all()
    np.testing.assert_allclose(errors[LIKELIHOOD].kinematics, bounds(20, True), rtol=0.1)


def test_the_kronecker_form_gives_the_same_coefficients():
    data = draw(12, np.random.default_rng(0))
    clock = Clock(data.times)
    ours = accelerometer_fit(clock, data.edms, data.accelerations, 2)[1].coefficients
    ours = (ours / clock.powers(4))[:, np.tri(10, dtype=bool)]
    np.testing.assert_allclose(kronecker_coefficients(data), ours, atol=1e-6)


def test_the_papers_figures_are_drawn(tmp_path, capsys):
    pytest.importorskip("matplotlib", minversion="3.7")
    from benchmarks import paper

    paper.main(["--runs", "2", "--out", str(tmp_path)])
    assert len(list(tmp_path.glob("*.png"))) == 3
    assert "| Algorithm 2 |" in capsys.readouterr().out


def test_the_readmes_animation_is_drawn(tmp_path):
    pytest.importorskip("matplotlib", minversion="3.7")
    from benchmarks import picture

    picture.draw(tmp_path / "loop.gif", duration=2.4, seed=0)
    with picture.Image.open(tmp_path / "loop.gif") as animation:
        assert animation.n_frames > 5


def test_algorithm1_tracks_real_robots(shared_data, capsys):
    assert accuracy.main(["--rows", "tiers_algorithm1", "--data", str(shared_data)]) == 0
    assert "| pass |" in capsys.readouterr().out


def test_a_missed_target_fails_the_table(monkeypatch, capsys):
    short = replace(ROWS[0], source=replace(ROWS[0].source, duration=4), after=2)
    monkeypatch.setattr(accuracy, "ROWS", [short])
    assert accuracy.main(["--rows", "wandering", "--seeds", "2", "-p", "method:=algorithm1"]) == 1
    assert "velocity_ratio" in capsys.readouterr().out


def test_a_missing_recording_is_said_to_be_skipped(tmp_path, capsys):
    accuracy.main(["--rows", "miluv_six", "--data", str(tmp_path)])
    assert "skipped" in capsys.readouterr().out


def test_cold_starts_are_counted(capsys):
    assert accuracy.main(["--cold-starts", "1", "--rows", "wandering", "--jobs", "1"]) == 0
    assert (
        len(re.findall(r"\| none \| 0\.\d\d \| none \| none \| pass \|", capsys.readouterr().out))
        == 2
    )


def test_the_neighbourhoods_cost_is_measured(capsys):
    neighbourhood.measure_cost((8,), duration=2.0)
    assert re.fullmatch(
        r"\| 8 \| [\d.]+ \| [\d.]+ to [\d.]+ \| 1\.00 \| pass \|\n", capsys.readouterr().out
    )


def test_the_timed_commands_print_their_rows(tmp_path, capsys):
    growth.measure("algorithm2", 10, 20, duration=2.0)
    replay.measure(replay.Case(4, duration=1.0), tmp_path, repeats=1)
    rows = capsys.readouterr().out.splitlines()
    assert rows[0].startswith("| algorithm2 | 10 | 20 |")
    assert rows[1].startswith("| wandering | 4 | 1 | fused | 20 |")


@pytest.mark.parametrize(
    ("scenario", "robots", "duration", "most"),
    [("wandering", 6, 8.0, (0.3, 0.1)), ("roam", 5, 20.0, (0.6, 0.25))],
)
def test_the_peer_tracks_the_swarm(scenario, robots, duration, most, capsys):
    if not hasattr(pytest.importorskip("gtsam"), "IncrementalFixedLagSmoother"):
        pytest.skip("the peer needs gtsam 4.3")
    from benchmarks import peer

    peer.compare(peer.Case(scenario, robots, 1.0, duration, duration - 4, peer_timed=2.0), seeds=1)
    position, velocity = map(float, capsys.readouterr().out.split("|")[8].split(","))
    assert position < most[0]
    assert velocity < most[1]
