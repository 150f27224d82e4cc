"""From a launch's arguments and parameter file to the files that its nodes read. It needs no ROS.

Every value travels as quoted text, which the nodes convert. Left to YAML and to ROS, which
differ, the ids 08, 12E4 and y would turn into numbers and truth values.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

import yaml

from relkin_ros.core.errors import SettingsError
from relkin_ros.nodes.options import OF_ROS, PREFIXES
from relkin_ros.pipeline.parameters import checked, parameter

_SECTION = "ros__parameters"
_STAGE_NAMES = ("*", "ranging_aggregator", "imu_aggregator", "estimator")
_USE_SIM_TIME = parameter(False, "Follow /clock.")


def declarations(groups: Sequence[type]) -> dict[str, Field[Any]]:
    """The parameters that a launch file takes as arguments, by name."""
    own = {PREFIXES[group] + field.name: field for group in groups for field in fields(group)}
    return {"use_sim_time": _USE_SIM_TIME} | own


def default_text(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(value)}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def description(field: Field[Any]) -> str:
    text, limits, choices = (field.metadata[key] for key in ("description", "limits", "choices"))
    choices = (True, False) if isinstance(field.default, bool) else choices
    if choices:
        return f"{text} Valid choices are: {[default_text(choice) for choice in choices]}"
    return f"{text} From {limits[0]:g} to {limits[1]:g}." if limits else str(text)


def given_values(
    arguments: Mapping[str, str], declared: Mapping[str, Field[Any]]
) -> dict[str, str]:
    """The checked text of each argument. `ros2 launch` takes no empty one, so '' and [] serve."""
    given = {}
    for name, field in declared.items():
        text = arguments.get(name)
        # Files that include ours pass on "" for "not given". Only imu_topics has no other way.
        if text is None or (text == "" and name != "imu_topics"):
            continue
        text = unquoted(text)
        if name.endswith("_topics") and text.startswith("["):
            text = ",".join(item.strip(" '\"") for item in text.strip("[]").split(","))
        checked(name, field, text)
        given[name] = text
    return given


def unquoted(text: str) -> str:
    text = text.strip()
    is_quoted = len(text) > 1 and text[0] == text[-1] in "'\"" and text[0] not in text[1:-1]
    return text[1:-1] if is_quoted else text


class _Loader(yaml.SafeLoader):
    """Leaves each scalar as it was written."""


for _tag in ("bool", "int", "float", "timestamp", "value"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: node.value)


class ParameterFile:
    """A user's file, as each node's parameters by their dotted names."""

    def __init__(self, path: str) -> None:
        self._nodes: dict[str, dict[str, Any]] = {}
        if not path:
            return
        try:
            tree = yaml.load(Path(path).expanduser().read_bytes(), _Loader) or {}
            leaves = dict(_leaves(tree))
            is_flat = not any(_SECTION in name for name in leaves)
            self._nodes = {"/**": leaves} if is_flat else dict(_sections(tree))
        except OSError as error:
            raise SettingsError(f"params_file: cannot read {path!r}: {error.strerror}") from None
        except (yaml.YAMLError, RecursionError, SettingsError) as error:
            raise SettingsError(f"params_file: {path!r} is no parameter file: {error}") from None

    def stage_values(self) -> dict[str, Any]:
        """What it tells the three stages. A node's own section outranks a wildcard's."""
        own = [node for node in self._nodes if node.endswith(_STAGE_NAMES)]
        own.sort(key=lambda node: not node.endswith("*"))
        return {name: value for node in own for name, value in self._nodes[node].items()}

    def without(self, names: Container[str]) -> dict[str, dict[str, Any]]:
        """ROS may let a node's own section outrank a later file, so what is overruled must go."""
        return {
            node: {name: value for name, value in values.items() if name not in names}
            for node, values in self._nodes.items()
        }


def file_text(nodes: Mapping[str, Mapping[str, Any]]) -> str:
    """A parameter file for ROS. It is empty if there are no parameters."""
    lines = []
    for node, values in nodes.items():
        if values:
            lines += [f"{_quoted(node)}:", f"  {_SECTION}:"]
            lines += [f"    {_quoted(name)}: {_written(name, values[name])}" for name in values]
    return "".join(f"{line}\n" for line in lines)


def uses_sim_time(value: Any) -> bool:
    return bool(checked("use_sim_time", _USE_SIM_TIME, value))


def _written(name: str, value: Any) -> str:
    if name == "use_sim_time":
        return default_text(uses_sim_time(value))
    if name.startswith(OF_ROS):  # ROS reads these itself, and wants their types
        return str(value)
    return _quoted(value or "")  # ROS has no empty list


def _quoted(value: Any) -> str:
    style: dict[str, Any] = {"default_style": '"', "default_flow_style": True, "width": 10**9}
    return str(yaml.safe_dump(value, allow_unicode=True, **style)).strip()


def _sections(tree: Any, node: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in tree.items():
        if key == _SECTION:
            yield node or "/**", dict(_leaves(value or {}))
        elif isinstance(value, dict):
            yield from _sections(value, f"{node}/{str(key).strip('/')}")
        elif value is not None:
            raise SettingsError(f"{key!r} stands outside {_SECTION}; indent it")


def _leaves(tree: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if not isinstance(tree, dict):
        raise SettingsError("it must hold lines of the form 'name: value'")
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value
