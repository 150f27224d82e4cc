"""ROS parameters, derived from the dataclasses that declare them."""

from __future__ import annotations

from dataclasses import Field, fields
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from relkin_ros.core.errors import SettingsError
from relkin_ros.nodes.options import OF_ROS, PREFIXES, SimulatorOptions
from relkin_ros.pipeline.parameters import Group, from_mapping, nearest_hint
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import AID_TOPICS, SCENARIOS, Scenario


class Parameters:
    """What the user gave a node."""

    def __init__(self, node: Node) -> None:
        self._node = node
        # The public way, declaring all overrides automatically, fails on an empty list.
        self._given = {
            name: given.value
            for name, given in node._parameter_overrides.items()
            if given.value is not None and not name.startswith(OF_ROS)
        }
        # One file or command line may serve all the nodes, so each allows the others' names.
        known = [prefix + field.name for cls, prefix in PREFIXES.items() for field in fields(cls)]
        for name in self._given:
            if name not in known:
                hint = nearest_hint(name, [*known, *OF_ROS])
                raise SettingsError(f"unknown parameter {name!r}{hint}")

    def read(self, cls: type[Group], defaults: dict[str, Any] | None = None) -> Group:
        """Check one group's parameters, and declare them as read-only with their final values."""
        group = self._build(cls, defaults or {})
        for field in fields(group):  # type: ignore[arg-type]
            self._declare(PREFIXES[cls] + field.name, field, getattr(group, field.name))
        return group

    def settings(self) -> Settings:
        """The pipeline's settings. Naming a scenario brings the defaults that it needs."""
        needed = self._build(Scenario, self.scenario_defaults()).parameters
        if not str(self._given.get("range_topics", "/")).lstrip("['\"").startswith("/"):
            # A swarm that keeps its ranges within its namespace keeps its aids there too.
            needed |= {name: needed[name].lstrip("/") for name in needed.keys() & AID_TOPICS}
        return self.read(Settings, needed if "scenario" in self._given else {})

    def scenario_defaults(self) -> dict[str, Any]:
        name = self._build(SimulatorOptions, {}).scenario
        dimension = self._given.get("dimension", SCENARIOS[name].dimension)
        return vars(SCENARIOS[name]) | {"dimension": dimension}

    def _build(self, cls: type[Group], defaults: dict[str, Any]) -> Group:
        names = {PREFIXES[cls] + field.name: field.name for field in fields(cls)}  # type: ignore[arg-type]
        given = {names[name]: value for name, value in self._given.items() if name in names}
        return from_mapping(cls, defaults | given)

    def _declare(self, name: str, field: Field[Any], value: Any) -> None:
        limits, choices = field.metadata.get("limits"), field.metadata.get("choices")
        constraints = f"from {limits[0]} to {limits[1]}" if limits else ""
        descriptor = ParameterDescriptor(
            description=field.metadata.get("description", ""),
            additional_constraints=f"one of {choices}" if choices else constraints,
            read_only=True,
        )
        if isinstance(value, tuple):
            value = list(value) or [""]  # ROS cannot type an empty list
        self._node.declare_parameter(name, value, descriptor, ignore_override=True)
