"""The page: a template, plotly.js and the run's data, in one file."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from string import Template

from plotly.offline import get_plotlyjs

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import InputError
from relkin_ros.evaluation.comparison import Comparison
from relkin_ros.evaluation.report.history import History
from relkin_ros.evaluation.summary import score_table
from relkin_ros.pipeline.records import Kinematics
from relkin_ros.pipeline.settings import Settings

_FOLDER = Path(__file__).parent


class Report:
    def __init__(self, settings: Settings, truth: Mapping[str, Floats]) -> None:
        self._history = History(settings)
        self._comparison = Comparison(truth) if truth else None

    def add(self, estimate: Kinematics) -> None:
        self._history.add(estimate, self._comparison.add(estimate) if self._comparison else {})

    def render(self, title: str, summary: list[str], warnings: list[str]) -> str:
        scores, remarks = [], []
        if self._comparison:
            try:
                scores, remarks = score_table(self._comparison.scores()), self._comparison.remarks()
            except InputError as error:
                warnings = [*warnings, f"no errors are shown: {error}"]
        texts = {"summary": summary, "warnings": warnings, "scores": scores, "remarks": remarks}
        data = json.dumps(self._history.as_json() | texts | {"title": title}, separators=(",", ":"))
        return Template((_FOLDER / "page.html").read_text("utf-8")).substitute(
            plotly=get_plotlyjs(),
            script=(_FOLDER / "page.js").read_text("utf-8"),
            data=data.replace("<", "\\u003c"),  # so that no name can end the script element
        )
