"""`relkin replay`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from relkin_ros.cli.advice import notice_unread_imus, require_ranges
from relkin_ros.cli.console import progress_bar, show, warn
from relkin_ros.cli.no_frame import notice_no_frame
from relkin_ros.cli.options import read_options, settings_from
from relkin_ros.cli.worker import estimator_for
from relkin_ros.core.errors import InputError
from relkin_ros.evaluation.summary import Tally, count_lines, warning_lines
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.records import Kinematics
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.estimates import EstimateWriter
from relkin_ros.recordings.inputs import open_recording, read_truth
from relkin_ros.recordings.outputs import staging
from relkin_ros.recordings.recording import Recording, Truth

Sink = Callable[[Kinematics], None]


def run(arguments: Namespace) -> None:
    settings = settings_from(arguments)
    with ExitStack() as stack:
        estimator = stack.enter_context(estimator_for(settings))  # first, to load meanwhile
        recording = open_recording(arguments.input, settings, read_options(arguments))
        outputs = _checked_outputs(arguments, recording)
        require_ranges(recording)
        pipeline, tally = Pipeline(settings, estimator), Tally()
        recording.wants = pipeline.wants if settings.neighbourhood else None
        sinks = [tally.add, *_writers(arguments, settings, stack)]
        if arguments.report:
            from relkin_ros.evaluation.report.page import Report

            page = stack.enter_context(staging(arguments.report))
            report = Report(settings, _truth(arguments.truth, recording))
            sinks.append(report.add)

        with progress_bar("replay", lambda: recording.progress):
            for estimate in pipeline.run(recording.readings()):
                for sink in sinks:
                    sink(estimate)

        notice_unread_imus(recording)
        healths = {"recording": recording.health, **pipeline.healths}
        if tally.usable and tally.first_in_imu_frame is None:
            notice_no_frame(settings, healths["estimator"], healths["imu_aggregator"])
        summary, warnings = tally.lines() + count_lines(healths), warning_lines(healths.values())
        if not tally.usable:
            warnings.append("no robot was ever placed")
        if not tally.robots:
            show(summary)
            warn(warnings)
            raise InputError(f"{arguments.input} gave no usable range; `relkin check` may tell why")
        if arguments.report:
            text = report.render(str(arguments.input), summary, warnings, pipeline.episodes)
            page.write_text(text, "utf-8")
    show([*summary, *(f"warning: {line}" for line in warnings)])
    show(f"wrote {path}" for path in outputs)


def _checked_outputs(arguments: Namespace, recording: Recording) -> list[Path]:
    outputs = [path for path in (arguments.out, arguments.bag, arguments.report) if path]
    if not outputs:
        raise InputError("nothing to write; give --out, --report or --bag")
    if arguments.attitude and (not arguments.out or arguments.out.suffix == ".mcap"):
        raise InputError("--attitude adds columns to a CSV file; give --out FILE.csv")
    inputs = [recording.path, *recording.files, *arguments.params, arguments.truth]
    taken = [path.resolve() for path in inputs if path]
    for path in outputs:
        if path.resolve() in taken:
            raise InputError(f"{path} is an input or another output; give a different name")
        taken.append(path.resolve())
    return outputs


def _truth(path: Path | None, recording: Recording) -> Truth:
    if path:
        return read_truth(path, recording.options, recording.health)
    return recording.truth_if_readable()


def _writers(arguments: Namespace, settings: Settings, stack: ExitStack) -> list[Sink]:
    writers: list[Sink] = []
    out_is_bag = arguments.out and arguments.out.suffix == ".mcap"
    if arguments.out and not out_is_bag:
        staged = stack.enter_context(staging(arguments.out))
        file = stack.enter_context(staged.open("w", encoding="utf-8", newline=""))
        writers.append(EstimateWriter(file, arguments.attitude, settings.rate).add)
    for path in filter(None, [arguments.bag, out_is_bag and arguments.out]):
        from relkin_ros.recordings.bag_writer import writing_bag

        bag = stack.enter_context(writing_bag(path, settings.frame_id, settings.rate))
        writers.append(bag.add_estimate)
    return writers
