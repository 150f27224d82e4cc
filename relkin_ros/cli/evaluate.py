"""`relkin evaluate`."""

from __future__ import annotations

import json
import math
from argparse import Namespace
from dataclasses import asdict

from relkin_ros.cli.console import aligned, show, warn
from relkin_ros.cli.options import read_options
from relkin_ros.core.errors import SettingsError
from relkin_ros.evaluation.comparison import Comparison
from relkin_ros.evaluation.summary import score_table, warning_lines
from relkin_ros.pipeline.health import Health
from relkin_ros.recordings.estimates import read_estimates
from relkin_ros.recordings.inputs import read_truth
from relkin_ros.recordings.layouts import ESTIMATES
from relkin_ros.recordings.table import Table


def run(arguments: Namespace) -> None:
    if not 0 <= arguments.skip < math.inf:
        raise SettingsError(f"--skip must be 0 or more seconds, not {arguments.skip}")
    if arguments.neighbourhood < 0:
        raise SettingsError(f"--neighbourhood must be 0 or more, not {arguments.neighbourhood}")
    health = Health()
    table = Table(arguments.estimates, ESTIMATES, health, arguments.encoding)
    truth = read_truth(arguments.truth, read_options(arguments), health)
    warn(warning_lines([health]))
    comparison = Comparison(truth, arguments.skip, arguments.neighbourhood)
    for estimate in read_estimates(table):
        comparison.add(estimate)
    scores = comparison.scores()
    if arguments.json:
        figures = {
            alignment.value: {
                name: value if math.isfinite(value) else None
                for name, value in asdict(score).items()
                if name != "jumps"  # the file has no frame counter
            }
            for alignment, score in scores.items()
        }
        print(json.dumps(figures, indent=2))
    else:
        show([*aligned(score_table(scores)), "", *comparison.remarks()])
