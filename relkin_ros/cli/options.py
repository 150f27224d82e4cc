"""From arguments to settings."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from relkin_ros.core.errors import SettingsError
from relkin_ros.pipeline.parameters import from_mapping
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.recording import ReadOptions


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    parameters = {}
    for assignment in assignments:
        parts = re.fullmatch(r"\s*([\w.-]+)\s*:?=\s*(['\"]?)(.*)\2\s*", assignment)
        if not parts:
            raise SettingsError(f"-p takes NAME:=VALUE, as in dimension:=2, not {assignment!r}")
        parameters[parts[1]] = parts[3]
    return parameters


def settings_from(arguments: Namespace) -> Settings:
    parameters: dict[str, Any] = {}
    for file in arguments.params:
        from relkin_ros.recordings.parameter_files import read_parameters

        parameters |= read_parameters(file, arguments.encoding)
    return from_mapping(Settings, parameters | parse_assignments(arguments.assignments))


def read_options(arguments: Namespace) -> ReadOptions:
    return ReadOptions(arguments.encoding, arguments.truth_topics, tuple(arguments.msg_path))
