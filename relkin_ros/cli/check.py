"""`relkin check`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from typing import Any

from relkin_ros.cli.advice import suggested_range_topics
from relkin_ros.cli.console import aligned, as_arguments, command_line, progress_bar, show
from relkin_ros.cli.options import parse_assignments, read_options, settings_from
from relkin_ros.cli.sensor_advice import SensorAdvice
from relkin_ros.core.errors import InputError
from relkin_ros.evaluation.check import tables
from relkin_ros.evaluation.check.inspection import Inspection
from relkin_ros.evaluation.check.prospect import prospect
from relkin_ros.evaluation.check.vicinity import near_the_origin
from relkin_ros.evaluation.summary import count_lines, listing, warning_lines
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.inputs import open_recording
from relkin_ros.recordings.recording import Recording, Truth
from relkin_ros.recordings.topic_guess import describe_topics

_MOST_PASSES = 6
_LAST_TO_SETTLE = {"dimension", "imu_heading"}  # they depend on every sensor, and hide no fault


def run(arguments: Namespace) -> None:
    settings = settings_from(arguments)
    recording = open_recording(arguments.input, settings, read_options(arguments))
    pattern = suggested_range_topics(recording)
    changes: dict[str, Any] = {"range_topics": pattern} if pattern else {}
    show(describe_topics(recording.channels or {}), "Topics")
    truth = recording.truth_if_readable()

    # One fault can hide another, so look again with each remedy in place.
    faults: dict[str, None] = {}
    sensors = SensorAdvice(recording)
    for _ in range(_MOST_PASSES):
        recording.settings = replace(settings, **changes, **sensors.patterns)
        inspection = _inspect(recording, truth)
        advised = {
            name: value for name, value in inspection.suggestions().items() if name not in changes
        }
        # What is said of the robots' own sensors counts only once the right topics are read.
        if topics_changed := sensors.revise(inspection):
            advised = {name: advised[name] for name in advised if name not in _LAST_TO_SETTLE}
        changes |= advised
        healths = list(inspection.healths.values())
        faults |= dict.fromkeys(warning_lines(healths[:1] if topics_changed else healths))
        if not (topics_changed or advised.keys() - _LAST_TO_SETTLE):
            break
    changes |= sensors.patterns
    settings = replace(settings, **changes)

    if settings.neighbourhood:
        show([f"only the robots that come into the neighbourhood of {settings.origin}"], "Checked")
    _show_sensors(inspection, settings)
    show([listing(truth) or "none"], "Truth")
    show([*inspection.findings(), *sensors.remarks, *count_lines(inspection.healths)], "Findings")
    verdict = prospect(inspection.motion, inspection.robots, settings, inspection.sparse_rate)
    show(verdict, "Can this give a frame?")
    show([*warning_lines([recording.health]), *faults], "Warnings")
    show([_replay_command(arguments, changes)], "To estimate from it:")


def _inspect(recording: Recording, truth: Truth) -> Inspection:
    settings, readings = recording.settings, recording.readings()
    whose = f" of the origin {settings.origin}" * bool(settings.neighbourhood)
    if settings.neighbourhood:
        readings = near_the_origin(readings, settings)
        settings = replace(settings, neighbourhood=0, robots=())
    inspection = Inspection(settings, truth)
    with progress_bar("check", lambda: recording.progress):
        for reading in readings:
            inspection.add(reading)
    inspection.finish()
    if not inspection.survey.radios:
        causes = "".join(f"\n{line}" for line in warning_lines([recording.health]))
        raise InputError(f"no range{whose} could be read from {recording.path}{causes}")
    return inspection


def _show_sensors(inspection: Inspection, settings: Settings) -> None:
    survey, whole = inspection.survey, inspection.survey.everything
    show(aligned(tables.radio_table(survey)), f"Ranges, over {whole.last - whole.first:.1f} s")
    own = {
        "IMUs": tables.imu_table(inspection),
        "Odometry": tables.odometry_table(inspection),
        "Heights": tables.height_table(survey),
    }
    for title, table in own.items():
        show(aligned(table) if table[1:] else ["none"], title)
    if (mounts := tables.mount_table(survey, settings))[1:]:
        show(aligned(mounts), "Mounts")


def _replay_command(arguments: Namespace, changes: dict[str, Any]) -> str:
    words = ["relkin", "replay", arguments.input, "--out", "estimates.csv"]
    options = [("--params", file) for file in arguments.params]
    options += [("--msg-path", folder) for folder in arguments.msg_path]
    options += [("--encoding", arguments.encoding), ("--truth-topics", arguments.truth_topics)]
    words += [word for option in options if option[1] for word in option]
    return command_line(*words, *as_arguments(parse_assignments(arguments.assignments) | changes))
