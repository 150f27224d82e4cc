"""`relkin check`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from typing import Any

from relkin_ros.cli.advice import suggested_range_topics
from relkin_ros.cli.console import aligned, as_arguments, command_line, progress_bar, show
from relkin_ros.cli.options import parse_assignments, read_options, settings_from
from relkin_ros.core.errors import InputError
from relkin_ros.evaluation.check.inspection import Inspection
from relkin_ros.evaluation.summary import count_lines, listing, warning_lines
from relkin_ros.recordings.inputs import open_recording
from relkin_ros.recordings.recording import Recording, Truth
from relkin_ros.recordings.topic_guess import describe_topics, guess_imu_topics

_MOST_PASSES = 3


def run(arguments: Namespace) -> None:
    settings = settings_from(arguments)
    recording = open_recording(arguments.input, settings, read_options(arguments))
    pattern = suggested_range_topics(recording)
    changes: dict[str, Any] = {"range_topics": pattern} if pattern else {}
    show(describe_topics(recording.channels or {}), "Topics")
    truth = recording.truth_if_readable()

    # One fault can hide another, so look again with each remedy in place.
    faults: dict[str, None] = {}
    for _ in range(_MOST_PASSES):
        recording.settings = replace(settings, **changes)
        inspection = _inspect(recording, truth)
        advised = inspection.suggestions() | _imu_topics(recording, inspection)
        advised = {name: value for name, value in advised.items() if name not in changes}
        changes |= advised
        if "imu_topics" not in advised:
            faults |= dict.fromkeys(warning_lines(inspection.healths.values()))
        if not advised.keys() - {"dimension"}:
            break

    whole = inspection.survey.everything
    show(aligned(inspection.radio_table()), f"Ranges, over {whole.last - whole.first:.1f} s")
    show(aligned(inspection.imu_table()) if inspection.survey.imus else ["none"], "IMUs")
    show([listing(truth) or "none"], "Truth")
    show([*inspection.findings(), *count_lines(inspection.healths)], "Findings")
    show([*warning_lines([recording.health]), *faults], "Warnings")
    show([_replay_command(arguments, changes)], "To estimate from it:")


def _inspect(recording: Recording, truth: Truth) -> Inspection:
    inspection = Inspection(recording.settings, truth)
    with progress_bar("check", lambda: recording.progress):
        for reading in recording.readings():
            inspection.add(reading)
    inspection.finish()
    if not inspection.survey.radios:
        causes = "".join(f"\n{line}" for line in warning_lines([recording.health]))
        raise InputError(f"no range could be read from {recording.path}{causes}")
    return inspection


def _imu_topics(recording: Recording, inspection: Inspection) -> dict[str, object]:
    """Only the ranges tell the ids that the pattern should give."""
    if inspection.survey.imus or not recording.settings.imu_topics:
        return {}
    pattern = guess_imu_topics(recording.channels or {}, inspection.survey.radios)
    return {"imu_topics": pattern} if pattern else {}


def _replay_command(arguments: Namespace, changes: dict[str, Any]) -> str:
    words = ["relkin", "replay", arguments.input, "--out", "estimates.csv"]
    options = [("--params", file) for file in arguments.params]
    options += [("--msg-path", folder) for folder in arguments.msg_path]
    options += [("--encoding", arguments.encoding), ("--truth-topics", arguments.truth_topics)]
    words += [word for option in options if option[1] for word in option]
    return command_line(*words, *as_arguments(parse_assignments(arguments.assignments) | changes))
