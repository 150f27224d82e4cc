"""One robot's share of a swarm with no central machine. Run it on every robot."""

from launch import Action, LaunchDescription
from launch.actions import DeclareLaunchArgument

from relkin_ros.core.errors import SettingsError
from relkin_ros.nodes.launch_parameters import unquoted
from relkin_ros.nodes.launching import Launch, describe
from relkin_ros.nodes.onboard import Onboard
from relkin_ros.pipeline.settings import Settings


def nodes(launch: Launch) -> list[Action]:
    robot = unquoted(launch.arguments["robot"])
    if not robot:
        raise SettingsError("robot must be this robot's id")
    onboard = Onboard(robot, launch.namespace)
    launch.namespace = onboard.namespace
    launch.given = onboard.defaults | launch.given
    return [
        launch.node(executable, fixed, remappings=onboard.remappings)
        for executable, fixed in onboard.nodes.items()
    ]


def generate_launch_description() -> LaunchDescription:
    robot = DeclareLaunchArgument("robot", description="This robot's id.")
    return describe(nodes, [Settings], [robot], shown=Onboard("ROBOT").defaults)
