"""The pipeline for a whole swarm of real robots, on one machine."""

from launch import LaunchDescription

from relkin_ros.nodes.launching import ONE_PROCESS, Launch, describe
from relkin_ros.pipeline.settings import Settings


def generate_launch_description() -> LaunchDescription:
    return describe(Launch.pipeline, [Settings], [ONE_PROCESS])
