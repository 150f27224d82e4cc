"""Markdown tables, printed a row at a time because rows take long to measure."""

from __future__ import annotations

import os
import platform
from pathlib import Path

import numpy as np


def print_header(*titles: str) -> None:
    print()
    print_row(*titles)
    print_row(*["---"] * len(titles))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def verdict(passed: bool) -> str:
    return "pass" if passed else "**FAIL**"


def print_machine() -> None:
    cpuinfo, model = Path("/proc/cpuinfo"), platform.machine()
    if cpuinfo.exists():
        lines = [line for line in cpuinfo.read_text().splitlines() if line.startswith("model name")]
        model = lines[0].partition(":")[2].strip() if lines else model
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    print(f"{model}, {os.cpu_count()} cores; {versions}")
