"""The pipeline on a bag, played by `ros2 bag play`."""

from launch import Action, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, Shutdown, TimerAction

from relkin_ros.nodes.launching import ONE_PROCESS, Launch, describe
from relkin_ros.pipeline.settings import Settings

DISCOVERY_TIME = "4"  # s for the nodes to find the bag's topics before it plays
DRAINING_TIME = 2.0  # s


def nodes(launch: Launch) -> list[Action]:
    bag, speed = launch.arguments["bag"], launch.arguments["speed"]
    if not bag:
        return launch.pipeline()
    player = ExecuteProcess(
        cmd=["ros2", "bag", "play", bag, "--clock=100", "--rate", speed, "--delay", DISCOVERY_TIME],
        output="screen",
        on_exit=[TimerAction(period=DRAINING_TIME, actions=[Shutdown()])],
    )
    return [*launch.pipeline(), player]


def generate_launch_description() -> LaunchDescription:
    own = [
        DeclareLaunchArgument(
            "bag", default_value="", description="The bag. Empty: you play it, with --clock."
        ),
        DeclareLaunchArgument("speed", default_value="1.0", description="A multiple of real time."),
        ONE_PROCESS,
    ]
    return describe(nodes, [Settings], own, use_sim_time=True)
