"""The pipeline on a bag, played by `ros2 bag play`."""

from functools import partial

from launch import Action, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess

from relkin_ros.nodes.launching import ONE_PROCESS, Launch, describe
from relkin_ros.nodes.playback import play_command
from relkin_ros.pipeline.settings import Settings

DRAINING_TIME = 2.0  # s, for nodes that do not follow the bag's clock


def nodes(launch: Launch) -> list[Action]:
    bag, speed = launch.arguments["bag"], launch.arguments["speed"]
    if not bag:
        return launch.pipeline()
    player = partial(ExecuteProcess, cmd=play_command(bag, speed, launch.values), output="screen")
    return launch.fed_by("ros2 bag play", player, DRAINING_TIME)


def generate_launch_description() -> LaunchDescription:
    own = [
        DeclareLaunchArgument(
            "bag", default_value="", description="The bag. Empty: you play it, with --clock."
        ),
        DeclareLaunchArgument("speed", default_value="1.0", description="A multiple of real time."),
        ONE_PROCESS,
    ]
    return describe(nodes, [Settings], own, use_sim_time=True)
