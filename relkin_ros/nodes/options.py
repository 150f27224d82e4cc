"""The parameters of the simulator, the monitor and the example controller."""

from __future__ import annotations

from dataclasses import dataclass

from relkin_ros.pipeline.parameters import parameter, validate
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS, Scenario
from relkin_ros.steering.programme import Programme


@dataclass(frozen=True)
class SimulatorOptions:
    scenario: str = parameter(
        "wandering", "The scenario. Parameters named sim.* change it.", choices=tuple(SCENARIOS)
    )
    seed: int = parameter(0, "The seed of the motion and the noise.", limits=(0, 2**53))
    start_time: float = parameter(
        0.0,
        "The Unix time at which the run starts. 0: once its sensors have listeners.",
        limits=(0.0, 2.0**31),
    )
    clock_speed: float = parameter(
        0.0,
        "Publish /clock at this multiple of real time. 0: follow the node's own clock.",
        limits=(0.0, 50.0),
    )
    tick: float = parameter(0.01, "Seconds between two batches of messages.", limits=(0.001, 0.1))

    def __post_init__(self) -> None:
        validate(self)


@dataclass(frozen=True)
class FormationOptions:
    radius: float = parameter(3.0, "The circle's radius, in m.", limits=(0.5, 100.0))
    form_time: float = parameter(
        0.0, "Seconds to form the ring. 0: 40 for rovers, 25 for drones.", limits=(0.0, 1e6)
    )
    hold_time: float = parameter(
        0.0, "Seconds to hold the ring. 0: 60 for rovers, 30 for drones.", limits=(0.0, 1e6)
    )

    def __post_init__(self) -> None:
        validate(self)

    def programme(self, scenario: Scenario) -> Programme:
        """For a scenario whose robots take velocities."""
        return Programme.of(scenario.flying, self.radius, self.form_time, self.hold_time)


# In a stage's environment when its launch also starts the clock's source, which may be slow to.
CLOCK_IS_COMING = "RELKIN_CLOCK_IS_COMING"
# The parameters that ROS itself gives every node.
OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")
# Every group of parameters, and what its names start with.
PREFIXES: dict[type, str] = {
    Settings: "",
    SimulatorOptions: "",
    FormationOptions: "",
    Scenario: "sim.",
}
