"""The page: a template, plotly.js and the run's data, in one file."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from string import Template
from typing import Any

from plotly.offline import get_plotlyjs

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import InputError
from relkin_ros.evaluation.comparison import Comparison
from relkin_ros.evaluation.report.history import History
from relkin_ros.evaluation.summary import listing, score_table
from relkin_ros.pipeline.notice_log import Episodes
from relkin_ros.pipeline.records import Kinematics
from relkin_ros.pipeline.settings import Settings

_FOLDER = Path(__file__).parent


class Report:
    def __init__(self, settings: Settings, truth: Mapping[str, Floats]) -> None:
        self._history = History(settings)
        self._comparison = Comparison(truth, 0.0, settings.neighbourhood) if truth else None

    def add(self, estimate: Kinematics) -> None:
        self._history.add(estimate, self._comparison.add(estimate) if self._comparison else {})

    def render(
        self, title: str, summary: list[str], warnings: list[str], episodes: Iterable[Episodes] = ()
    ) -> str:
        scores, remarks = [], []
        if self._comparison:
            try:
                scores, remarks = score_table(self._comparison.scores()), self._comparison.remarks()
            except InputError as error:
                warnings = [*warnings, f"no errors are shown: {error}"]
        texts = {"summary": summary, "warnings": warnings, "scores": scores, "remarks": remarks}
        run = self._history.as_json() | texts | {"title": title, "notices": _timeline(episodes)}
        data = json.dumps(run, separators=(",", ":"))
        return Template((_FOLDER / "page.html").read_text("utf-8")).substitute(
            plotly=get_plotlyjs(),
            script=(_FOLDER / "page.js").read_text("utf-8"),
            data=data.replace("<", "\\u003c"),  # so that no name can end the script element
        )


def _timeline(episodes: Iterable[Episodes]) -> list[dict[str, Any]]:
    """A row for each notice, the earliest first. Robots with the same at once share it."""
    rows: dict[tuple[Any, ...], list[Episodes]] = {}
    for each in sorted(episodes, key=lambda each: each.spans[0]):
        seconds = (round(time) for span in each.spans for time in span)
        rows.setdefault((each.notice._replace(robot=""), *seconds), []).append(each)
    return [
        {
            "robots": listing(sorted(each.notice.robot for each in own)),
            "cause": own[0].notice.cause,
            "remedy": own[0].notice.remedy,
            "spans": [[round(time, 3) for time in span] for span in own[0].spans],
        }
        for own in rows.values()
    ]
