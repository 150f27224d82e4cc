"""Every parameter of the pipeline, declared once."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    method: str = "fused"
    dimension: int = 3
    window_size: int = 20
    rate: float = 10.0
    robots: tuple[str, ...] = ()
    origin: str = ""
    imu_heading: str = "shared"
    range_std: float = 0.1
    accel_std: float = 0.05
    wait: float = 0.1
    lost_after: float = 2.0
    range_topics: str = "/{robot}/ranges"
    imu_topics: str = "/{robot}/imu"
