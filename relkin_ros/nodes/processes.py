"""The executables as child processes, kept to this machine: for the demo, tests and benchmarks."""

from __future__ import annotations

import os
import random
import signal
import socket
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import yaml
from ament_index_python import get_package_prefix

from relkin_ros.core.errors import RelkinError

STAGES = ("ranging_aggregator", "imu_aggregator", "estimator")
STOP_TIMEOUT = 10.0  # s
_FIRST_LOCK_PORT = 22200
_REMOTE_DISCOVERY = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER")


class Processes(ExitStack):
    """A ROS domain of its own. Leaving the `with` block stops all that was started in it."""

    def __init__(self) -> None:
        super().__init__()
        self.started: list[subprocess.Popen[bytes]] = []
        self.domain = self._reserve_domain()
        self.environment = {
            **{name: value for name, value in os.environ.items() if name not in _REMOTE_DISCOVERY},
            "ROS_DOMAIN_ID": str(self.domain),
            **loopback_only(),
        }

    def start(
        self,
        executable: str,
        parameters: Mapping[str, Any] | None = None,
        arguments: Sequence[str] = (),
        output: IO[Any] | int | None = None,
        prefix: Sequence[str] = (),
    ) -> subprocess.Popen[bytes]:
        """Start one executable. `arguments` follow --ros-args, and `prefix` goes before it all."""
        path = Path(get_package_prefix("relkin_ros"), "lib", "relkin_ros", executable)
        command = [*prefix, str(path), "--ros-args", *arguments]
        for name, value in (parameters or {}).items():
            text = yaml.safe_dump([value], default_flow_style=True, width=10**6).strip()[1:-1]
            command += ["-p", f"{name}:={text}"]
        process = subprocess.Popen(
            command, env=self.environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output
        )
        self.callback(stop, process)
        self.started.append(process)
        return process

    def __exit__(self, *exception: Any) -> Any:
        for process in self.started:  # so that they end side by side
            process.send_signal(signal.SIGINT)
        return super().__exit__(*exception)

    def _reserve_domain(self) -> int:
        """Holding a port for each domain keeps two runs at once from hearing each other."""
        lock = self.enter_context(socket.socket())
        for domain in random.sample(range(1, 101), 100):
            try:
                lock.bind(("127.0.0.1", _FIRST_LOCK_PORT + domain))
            except OSError:
                continue
            return domain
        raise RelkinError("every ROS domain is taken")


def loopback_only() -> dict[str, str]:
    if os.environ.get("ROS_DISTRO") == "humble":
        return {"ROS_LOCALHOST_ONLY": "1"}
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}


def stop(process: subprocess.Popen[bytes]) -> int:
    """Press Ctrl-C, and kill the process if that does not end it. Returns its exit status."""
    process.send_signal(signal.SIGINT)
    try:
        return process.wait(STOP_TIMEOUT)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()
