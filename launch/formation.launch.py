"""An example controller steers a simulated swarm: formation, rover_formation or drone_formation."""

from launch import LaunchDescription

from relkin_ros.nodes.launching import ONE_PROCESS, describe
from relkin_ros.nodes.options import FormationOptions, SimulatorOptions
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import Scenario

SCENARIO = "formation"


def generate_launch_description() -> LaunchDescription:
    return describe(
        lambda launch: [*launch.simulation(SCENARIO), launch.node("formation_controller")],
        [FormationOptions, SimulatorOptions, Settings, Scenario],
        [ONE_PROCESS],
        shown={"scenario": SCENARIO},
    )
