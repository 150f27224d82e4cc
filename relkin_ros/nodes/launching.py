"""What the launch files share: every parameter as an argument, and the nodes that take them."""

from __future__ import annotations

import atexit
import os
from collections.abc import Callable, Container, Sequence
from dataclasses import fields
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import yaml
from ament_index_python import get_package_share_directory, get_packages_with_prefixes
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from relkin_ros.core.errors import SettingsError
from relkin_ros.nodes.options import PREFIXES
from relkin_ros.nodes.processes import STAGES
from relkin_ros.pipeline.parameters import nearest_hint
from relkin_ros.pipeline.settings import Settings

_SWITCH = ["true", "false", "True", "False"]


def switch(name: str, default: bool, description: str) -> DeclareLaunchArgument:
    value = str(default).lower()
    return DeclareLaunchArgument(
        name, default_value=value, description=description, choices=_SWITCH
    )


class Launch:
    """One launch's arguments. `defaults` yield to the parameter file, and that to the arguments."""

    def __init__(self, context: LaunchContext, parameter_names: Sequence[str]) -> None:
        self.arguments: dict[str, str] = context.launch_configurations
        self.defaults: dict[str, str] = {}
        self.namespace = self.arguments["namespace"]
        self.given = {name: value for name in parameter_names if (value := self.arguments[name])}
        self.given["use_sim_time"] = self.arguments["use_sim_time"]
        file = self.arguments["params_file"]
        if file and not Path(file).is_file():
            raise SettingsError(f"params_file: there is no file {file!r}")
        self._file = yaml.safe_load(Path(file).read_bytes()) if file else None

    def is_on(self, name: str) -> bool:
        return self.arguments[name].lower() == "true"

    def node(self, executable: str, fixed: dict[str, str] | None = None, **options: Any) -> Node:
        """`fixed` parameters outrank all others."""
        given = self.given | (fixed or {})
        layers = [_texts(self.defaults), self._file_without(given), _texts(given)]
        return Node(
            package="relkin_ros",
            executable=executable,
            namespace=self.namespace or None,
            parameters=[layer for layer in layers if layer],
            output="screen",
            **options,
        )

    def _file_without(self, names: Container[str]) -> str:
        """A copy of the parameter file. ROS would let its 3 outrank a later "2", or 2.5."""
        kept = _without(self._file, names)
        if not kept:
            return ""
        with NamedTemporaryFile("w", prefix="relkin_", suffix=".yaml", delete=False) as copy:
            yaml.safe_dump(kept, copy, sort_keys=False)
        atexit.register(os.remove, copy.name)
        return copy.name

    def pipeline(self) -> list[Node]:
        return [self.node(name) for name in (["pipeline"] if self.is_on("one_process") else STAGES)]

    def simulation(self, scenario: str) -> list[Node]:
        """The pipeline, and a simulator whose end ends the launch."""
        self.defaults["scenario"] = scenario
        if self.namespace:
            self.defaults |= {"range_topics": "{robot}/ranges", "imu_topics": "{robot}/imu"}
        return [*self.pipeline(), self.node("simulator", on_exit=Shutdown())]

    def rviz(self) -> Node:
        if "rviz2" not in get_packages_with_prefixes():
            raise SettingsError("rviz:=true needs the package rviz2, which is not installed")
        config = Path(get_package_share_directory("relkin_ros"), "config", "relkin.rviz")
        frame = (self.defaults | self.given).get("frame_id", Settings.frame_id)
        return Node(
            package="rviz2",
            executable="rviz2",
            namespace=self.namespace or None,
            arguments=["--display-config", str(config), "--fixed-frame", frame],
            parameters=[{"use_sim_time": self.is_on("use_sim_time")}],
        )


ONE_PROCESS = switch("one_process", False, "Run the three stages in one process.")


def describe(
    actions: Callable[[Launch], list[Action]],
    groups: Sequence[type],
    own: Sequence[DeclareLaunchArgument],
    use_sim_time: bool = False,
) -> LaunchDescription:
    """A launch description with its `own` arguments, and one for each parameter of `groups`."""
    parameters = [
        DeclareLaunchArgument(
            PREFIXES[group] + field.name,
            default_value="",
            description=field.metadata["description"],
        )
        for group in groups
        for field in fields(group)
    ]
    declared = [
        *own,
        DeclareLaunchArgument("params_file", default_value="", description="A YAML file."),
        DeclareLaunchArgument("namespace", default_value="", description="For all the nodes."),
        switch("use_sim_time", use_sim_time, "Follow /clock."),
        switch("rviz", False, "Open RViz."),
        *parameters,
    ]

    def start(context: LaunchContext) -> list[Action]:
        launch = Launch(context, [argument.name for argument in parameters])
        known = [argument.name for argument in declared]
        # Only a hint: an including launch file's own arguments show up here too.
        hints = [
            LogInfo(msg=f"relkin_ros ignores the argument {name!r}{hint}")
            for name in launch.arguments
            if name not in known and (hint := nearest_hint(name, known))
        ]
        return [*hints, *actions(launch), *([launch.rviz()] if launch.is_on("rviz") else [])]

    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _without(tree: Any, names: Container[str], prefix: str = "") -> Any:
    """A parameter file's tree, less the parameters of these dotted names."""
    if not isinstance(tree, dict):
        return tree
    kept = {
        key: _without(value, names, "" if key == "ros__parameters" else f"{prefix}{key}.")
        for key, value in tree.items()
        if isinstance(value, dict) or f"{prefix}{key}" not in names
    }
    return {key: value for key, value in kept.items() if value != {}}


def _texts(parameters: dict[str, str]) -> dict[str, ParameterValue]:
    """The nodes convert text themselves, so launch need not guess that the id 007 is a number."""
    return {
        name: ParameterValue(value.lower() == "true")
        if name == "use_sim_time"
        else ParameterValue(value, value_type=str)
        for name, value in parameters.items()
    }
