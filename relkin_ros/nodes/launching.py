"""What the launch files share: every parameter as an argument, and the nodes that take them."""

from __future__ import annotations

import atexit
import os
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from ament_index_python import get_package_share_directory, get_packages_with_prefixes
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.event_handlers import OnProcessIO
from launch.logging import get_logger
from launch_ros.actions import Node

from relkin_ros.core.errors import RelkinError, SettingsError
from relkin_ros.nodes import launch_parameters
from relkin_ros.nodes.main import BAD_PARAMETERS
from relkin_ros.nodes.options import CLOCK_IS_COMING, PREFIXES
from relkin_ros.nodes.processes import STAGES
from relkin_ros.pipeline.narration import ENDED
from relkin_ros.pipeline.parameters import nearest_hint
from relkin_ros.pipeline.settings import Settings

LONGEST_DRAINING = 30.0  # s for the estimator to work off its queue once the clock has ended
_SWITCH = ["true", "false", "True", "False"]
_OF_LAUNCH = ("launch-prefix", "sigterm_timeout", "sigkill_timeout", "emulate_tty", "ros_namespace")


def switch(name: str, default: bool, description: str) -> DeclareLaunchArgument:
    value = str(default).lower()
    return DeclareLaunchArgument(
        name, default_value=value, description=description, choices=_SWITCH
    )


class Launch:
    """One launch's arguments. `defaults` yield to the parameter file, and that to `given`."""

    def __init__(self, arguments: dict[str, str], given: dict[str, str]) -> None:
        self.arguments, self.given = arguments, given
        self.defaults: dict[str, str] = {}
        self.namespace = arguments["namespace"]
        self._file = launch_parameters.ParameterFile(arguments["params_file"])
        self._pipeline: list[Node] = []
        self._running = 0

    def is_on(self, name: str) -> bool:
        return self.arguments[name].lower() == "true"

    @property
    def values(self) -> dict[str, Any]:
        """The parameters that the stages get."""
        return self.defaults | self._file.stage_values() | self.given

    @property
    def uses_sim_time(self) -> bool:
        return launch_parameters.uses_sim_time(self.values.get("use_sim_time", False))

    def node(self, executable: str, fixed: dict[str, str] | None = None, **options: Any) -> Node:
        """`fixed` parameters outrank all others."""
        given = self.given | (fixed or {})
        layers = [{"/**": self.defaults}, self._file.without(given), {"/**": given}]
        texts = filter(None, map(launch_parameters.file_text, layers))
        self._running += 1
        return Node(
            package="relkin_ros",
            executable=executable,
            namespace=self.namespace or None,
            parameters=[_temporary_file(text) for text in texts],
            output="screen",
            **{"on_exit": partial(self._after_node, executable)} | options,
        )

    def pipeline(self, **options: Any) -> list[Node]:
        names = ["pipeline"] if self.is_on("one_process") else STAGES
        self._pipeline = [self.node(name, **options) for name in names]
        return self._pipeline

    def simulation(self, scenario: str) -> list[Action]:
        """The pipeline, and a simulator whose end ends the launch."""
        self.defaults["scenario"] = scenario
        if self.namespace:
            self.defaults |= {"range_topics": "{robot}/ranges", "imu_topics": "{robot}/imu"}
        return self.fed_by("the simulator", partial(self.node, "simulator"), draining=0.0)

    def fed_by(self, name: str, source: Callable[..., Action], draining: float) -> list[Action]:
        """The pipeline, until the last epochs are out of a process that `source(on_exit=…)` makes.

        On the source's clock, the estimator says when that is. Otherwise it takes `draining` s.
        """
        ended: set[str] = set()

        def end_with(part: str, context: LaunchContext) -> list[Action]:
            ended.add(part)
            return [Shutdown()] if len(ended) == 2 and not context.is_shutdown else []

        def after_source(event: Any, context: LaunchContext) -> list[Action]:
            if context.is_shutdown:
                return []
            if event.returncode:
                return _failure(f"{name} ended with status {event.returncode}")
            patience = LONGEST_DRAINING if self.uses_sim_time else draining
            return end_with("source", context) or [
                TimerAction(period=patience, actions=[Shutdown()])
            ]

        def on_text(event: Any) -> Action | None:
            if event.action in self._pipeline and ENDED.encode() in event.text:
                return OpaqueFunction(function=partial(end_with, "estimator"))
            return None

        listener = RegisterEventHandler(OnProcessIO(on_stdout=on_text, on_stderr=on_text))
        stages = self.pipeline(additional_env={CLOCK_IS_COMING: "1"})
        return [listener, *stages, source(on_exit=after_source)]

    def rviz(self) -> Node:
        if "rviz2" not in get_packages_with_prefixes():
            raise SettingsError("rviz:=true needs the package rviz2, which is not installed")
        config = Path(get_package_share_directory("relkin_ros"), "config", "relkin.rviz")
        frame = self.values.get("frame_id", Settings.frame_id)
        return Node(
            package="rviz2",
            executable="rviz2",
            namespace=self.namespace or None,
            arguments=["--display-config", str(config), "--fixed-frame", frame],
            parameters=[{"use_sim_time": self.uses_sim_time}],
        )

    def _after_node(self, executable: str, event: Any, context: LaunchContext) -> list[Action]:
        """A node that dies leaves the others running, as robots may be flying by them."""
        self._running -= 1
        if context.is_shutdown:
            return []
        if event.returncode == BAD_PARAMETERS:
            return _failure(f"{executable} refused its parameters, for the reason above")
        if event.returncode and not self._running:
            return _failure(f"{executable}, the last node, ended with status {event.returncode}")
        return []


ONE_PROCESS = switch("one_process", False, "Run the three stages in one process.")


def describe(
    actions: Callable[[Launch], list[Action]],
    groups: Sequence[type],
    own: Sequence[DeclareLaunchArgument],
    use_sim_time: bool = False,
    shown: Mapping[str, str] | None = None,
) -> LaunchDescription:
    """A launch description with its `own` arguments, and one for each parameter of `groups`.

    `shown` are the defaults for --show-args, where `actions` changes a parameter's own.
    """
    parameters = launch_parameters.declarations(groups)
    defaults = {name: field.default for name, field in parameters.items()}
    defaults |= {"use_sim_time": use_sim_time, **(shown or {})}
    declared = [
        *own,
        DeclareLaunchArgument("params_file", default_value="", description="A YAML file."),
        DeclareLaunchArgument("namespace", default_value="", description="For all the nodes."),
        switch("rviz", False, "Open RViz."),
        *(
            DeclareLaunchArgument(
                name,
                default_value=launch_parameters.default_text(defaults[name]),
                description=launch_parameters.description(field)
                + " Its default is the scenario's." * name.startswith("sim."),
            )
            for name, field in parameters.items()
        ),
    ]
    typed: dict[str, str] = {}

    def note_arguments(context: LaunchContext) -> None:
        """Once they are declared, a default looks like a value that should outrank the file."""
        typed.clear()
        typed.update(context.launch_configurations)
        _check_names(context, [argument.name for argument in declared])

    def start(context: LaunchContext) -> list[Action]:
        arguments = dict(context.launch_configurations)
        for name in parameters.keys() - typed.keys():  # or a second inclusion would inherit them
            del context.launch_configurations[name]
        launch = Launch(arguments, launch_parameters.given_values(typed, parameters))
        if use_sim_time:
            launch.defaults["use_sim_time"] = "true"
        return [*actions(launch), *([launch.rviz()] if launch.is_on("rviz") else [])]

    first, last = OpaqueFunction(function=note_arguments), OpaqueFunction(function=start)
    return LaunchDescription([first, *declared, last])


def _check_names(context: LaunchContext, known: Collection[str]) -> None:
    """An unknown argument is an error, unless it may be meant for a file that includes this one."""
    unknown = [name for name in context.launch_configurations if name not in known]
    if _is_run_directly(context):
        typed = {argument.partition(":=")[0] for argument in context.argv}
        for name in unknown:
            if name in typed and not name.startswith(_OF_LAUNCH):
                hint = nearest_hint(name, known) or "; --show-args lists them all"
                raise SettingsError(f"unknown argument {name!r}{hint}")
        return
    of_other_files = {"robot", *launch_parameters.declarations(list(PREFIXES))}
    for name in unknown:
        if name not in of_other_files and (near := get_close_matches(name, known, 1, 0.8)):
            text = f"ignoring the argument {name!r}; did you mean {near[0]!r}?"
            get_logger("relkin_ros").warning(text)


def _is_run_directly(context: LaunchContext) -> bool:
    file = Path(context.get_locals_as_dict().get("current_launch_file_path", ""))
    by_name = "relkin_ros" in sys.argv and file.name in sys.argv
    return by_name or os.path.realpath(file) in map(os.path.realpath, sys.argv[1:])


def _failure(cause: str) -> list[Action]:
    """Only an exception gives `ros2 launch` a status other than 0."""

    def fail(context: LaunchContext) -> None:
        if not context.is_shutdown:
            raise RelkinError(cause)

    # The timer lets the other handlers of the process's exit run first.
    return [TimerAction(period=0.0, actions=[OpaqueFunction(function=fail)])]


def _temporary_file(text: str) -> str:
    with NamedTemporaryFile("wb", prefix="relkin_", suffix=".yaml", delete=False) as file:
        file.write(text.encode())
    atexit.register(os.remove, file.name)
    return file.name
