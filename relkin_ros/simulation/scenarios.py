"""The named scenarios. `dataclasses.replace` makes variations of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Scenario:
    motion: str = "wander"
    robots: int = 8
    dimension: int = 3
    duration: float = 60.0
    size: float = 12.0
    release: float = 30.0
    max_acceleration: float = 2.0
    max_speed: float = 3.0
    range_rate: float = 10.0
    slots: str = "pair"
    range_std: float = 0.1
    loss: float = 0.0
    outliers: float = 0.0
    neighbours: int = 0
    delay: float = 0.0
    delay_std: float = 0.0
    imus: bool = True
    imu_rate: float = 100.0
    accel_std: float = 0.05
    bias_std: float = 0.03
    random_headings: bool = False
    imu_heading: str = "shared"
    fault: str = "none"
    fault_start: float = 20.0
    fault_duration: float = 7.0

    @property
    def parameters(self) -> dict[str, Any]:
        """The pipeline's settings that this scenario needs changed."""
        parameters: dict[str, Any] = {"dimension": self.dimension}
        if self.imu_heading != "shared":
            parameters["imu_heading"] = self.imu_heading
        if self.motion == "paper":
            parameters |= {
                "method": "algorithm2",
                "window_size": 50,
                "range_std": self.range_std,
                "accel_std": self.accel_std,
            }
        return parameters


_FOR_GOOD = 1e9  # s

SCENARIOS: dict[str, Scenario] = {
    "wandering": Scenario(),
    "wandering_2d": Scenario(dimension=2),
    "paper": Scenario(
        motion="paper",
        robots=10,
        dimension=2,
        duration=10.0,
        slots="together",
        range_std=0.01,
        accel_std=0.001,
        bias_std=0.0,
    ),
    "outliers": Scenario(loss=0.3, outliers=0.05),
    "delays": Scenario(delay=0.4, delay_std=0.1),
    "headings": Scenario(random_headings=True, imu_heading="unknown"),
    "headings_shared": Scenario(random_headings=True),
    "neighbours": Scenario(robots=30, neighbours=8),
    "silent": Scenario(fault="silent"),
    "two_robots": Scenario(robots=2, dimension=2),
    "three_robots": Scenario(robots=3),
    "hover": Scenario(motion="hover"),
    "line": Scenario(motion="line"),
    "flat": Scenario(motion="flat"),
    "takeoff": Scenario(motion="takeoff", release=15.0),
    "no_imus": Scenario(dimension=2, imus=False),
    "frozen_imu": Scenario(fault="frozen_imu", fault_duration=_FOR_GOOD),
    "nonsense_imu": Scenario(fault="nonsense_imu", fault_duration=_FOR_GOOD),
    "formation": Scenario(motion="commanded", dimension=2, loss=0.2),
}
