"""Appends a topic's estimates to a file, as pickles, until the given Unix time."""

import pickle
import sys
import time

from relkin_ros.msg import RelativeKinematics

from benchmarks.probe import Probe
from relkin_ros.messages import read_kinematics

if __name__ == "__main__":
    topic, path, end = sys.argv[1:]
    with Probe() as probe, open(path, "ab") as file:
        probe.listen(RelativeKinematics, topic, lambda m: pickle.dump(read_kinematics(m), file))
        probe.wait(float(end) - time.time())
