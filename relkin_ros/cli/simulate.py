"""`relkin simulate`."""

from __future__ import annotations

import math
from argparse import Namespace
from contextlib import AbstractContextManager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from relkin_ros.cli.console import command_line, progress_bar, show
from relkin_ros.cli.options import parse_assignments
from relkin_ros.core.errors import SettingsError
from relkin_ros.pipeline.parameters import from_mapping, nearest_hint
from relkin_ros.recordings.csv_writer import writing_csv
from relkin_ros.recordings.outputs import staging
from relkin_ros.recordings.parameter_files import write_parameters
from relkin_ros.simulation.scenarios import SCENARIOS, Scenario
from relkin_ros.simulation.swarm import Simulation

_TRUTH_RATE = 50  # Hz


def run(arguments: Namespace) -> None:
    scenario, out = _scenario(arguments), arguments.out
    simulation = Simulation(scenario, arguments.seed)
    if out.suffix in (".bag", ".db3"):
        raise SettingsError(f"bags are written as MCAP; give --out {out.with_suffix('.mcap')}")
    bare = out.suffix == ".mcap"
    is_bag = bare or arguments.format == "bag"
    parameter_file = out.with_name(f"{out.stem}.params.yaml") if bare else out / "params.yaml"
    with (
        _writing(out, is_bag) as writer,
        progress_bar("simulate", lambda: simulation.time / scenario.duration),
    ):
        for reading in simulation.readings(slanted=is_bag):
            writer.add_reading(reading)
        for step in range(math.floor(scenario.duration * _TRUTH_RATE + 1e-6) + 1):
            writer.add_truth(simulation.truth(step / _TRUTH_RATE))
    with staging(parameter_file) as staged:
        write_parameters(staged, scenario.parameters)
    show([f"wrote {out}: {scenario.robots} robots for {scenario.duration:g} s"])
    replay = ["relkin", "replay", out, "--params", parameter_file, "--out", "estimates.csv"]
    show([command_line(*replay)], "To estimate from it:")


def _scenario(arguments: Namespace) -> Scenario:
    name = arguments.scenario
    if name not in SCENARIOS:
        hint = nearest_hint(name, SCENARIOS)
        raise SettingsError(f"{name!r} is none of the scenarios ({', '.join(SCENARIOS)}){hint}")
    changes = parse_assignments(arguments.assignments)
    options = {"duration": arguments.duration, "robots": arguments.robots}
    changes |= {name: value for name, value in options.items() if value is not None}
    return from_mapping(Scenario, asdict(SCENARIOS[name]) | changes)


def _writing(out: Path, is_bag: bool) -> AbstractContextManager[Any]:
    if not is_bag:
        return writing_csv(out)
    from relkin_ros.recordings.bag_writer import writing_bag

    return writing_bag(out)
