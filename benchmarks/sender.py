"""What a robot sends, from one process: its simulated drivers and its IMU aggregator."""

import sys

from relkin_ros.nodes.main import EXECUTABLES, main

if __name__ == "__main__":
    EXECUTABLES["sender"] = EXECUTABLES["imu_aggregator"] + EXECUTABLES["simulator"]
    sys.exit(main("sender"))
