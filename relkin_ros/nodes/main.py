"""The executables: each runs one or more nodes until a signal comes or one of them finishes."""

from __future__ import annotations

import gc
import signal
import sys
from collections.abc import Callable
from importlib import import_module

from relkin_ros import blas

_RANGING, _IMU = "ranging_aggregator.RangingNode", "imu_aggregator.ImuNode"
_ESTIMATOR, _SIMULATOR = "estimator.EstimatorNode", "simulator.SimulatorNode"
EXECUTABLES = {
    "ranging_aggregator": [_RANGING],
    "imu_aggregator": [_IMU],
    "estimator": [_ESTIMATOR],
    "simulator": [_SIMULATOR],
    "pipeline": [_RANGING, _IMU, _ESTIMATOR],
    "simulated_pipeline": [_RANGING, _IMU, _ESTIMATOR, _SIMULATOR],
    "formation_controller": ["formation_controller.FormationNode"],
    "monitor": ["monitor.MonitorNode"],
}
BAD_PARAMETERS = 2


def main(executable: str) -> int:
    # Signals only leave a note, so neither an import nor a callback is ever cut off halfway.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _frame: signals.append(number))
    blas.use_one_thread()
    from relkin_ros.core.errors import SettingsError

    try:
        return _run(EXECUTABLES[executable], lambda: bool(signals))
    except SettingsError as error:
        print(f"{executable}: {error}", file=sys.stderr)
        return BAD_PARAMETERS
    finally:
        # Under `ros2 launch` Ctrl-C comes twice, and the second must not end the clean exit.
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run(classes: list[str], interrupted: Callable[[], bool]) -> int:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from relkin_ros.core.errors import SettingsError
    from relkin_ros.nodes.base import make_executor

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        hint = "quote each entry of a mixed list, and a pattern that starts with a brace"
        raise SettingsError(f"ROS could not start: {error} ({hint})") from None
    nodes, executor = [], make_executor()
    try:
        for module, name in (path.split(".") for path in classes):
            nodes.append(getattr(import_module(f"{__package__}.{module}"), name)())
            executor.add_node(nodes[-1])
        for module in ("numpy.ma", "numpy.random"):  # or NumPy loads them in the first epoch
            import_module(module)
        gc.freeze()  # or each full collection walks all of SciPy, for tens of milliseconds
        while not interrupted() and all(node.exit_status is None for node in nodes):
            executor.spin_until_future_complete(rclpy.Future(), timeout_sec=0.1)
        return max(node.exit_status or 0 for node in nodes)
    finally:
        executor.shutdown()
        for node in nodes:
            node.destroy_node()
        rclpy.try_shutdown()
