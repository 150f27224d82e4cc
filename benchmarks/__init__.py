"""Measurements that anyone can rerun: `python -m benchmarks.NAME --help`, from the checkout."""

from relkin_ros.blas import use_one_thread

use_one_thread()
