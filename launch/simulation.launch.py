"""The pipeline on a simulated swarm."""

from launch import LaunchDescription

from relkin_ros.nodes.launching import ONE_PROCESS, describe
from relkin_ros.nodes.options import SimulatorOptions
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import Scenario


def generate_launch_description() -> LaunchDescription:
    return describe(
        lambda launch: launch.simulation(SimulatorOptions.scenario),
        [SimulatorOptions, Settings, Scenario],
        [ONE_PROCESS],
    )
