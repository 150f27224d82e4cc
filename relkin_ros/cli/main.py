"""The arguments of every command. A command's module is imported only when it runs."""

from __future__ import annotations

import argparse
import gc
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from relkin_ros import blas
from relkin_ros.cli.console import printable

_FAILED, _INTERRUPTED = 1, 130
# At the default of 700, looking for cycles among the readings takes a tenth of a large replay.
_OBJECTS_PER_COLLECTION = 100_000


def main(argv: Sequence[str] | None = None) -> int:
    blas.use_one_thread()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    # Being terminated clears away half-written output, as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _run(_parser().parse_args(argv))
    except KeyboardInterrupt:
        print("relkin: interrupted", file=sys.stderr)
        return _INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, previous)


def _run(arguments: argparse.Namespace) -> int:
    from relkin_ros.core.errors import RelkinError  # this loads NumPy

    try:
        import_module(f"relkin_ros.cli.{arguments.command}").run(arguments)
        sys.stdout.flush()
        return 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit flushes again
        return _FAILED
    except RelkinError as error:
        cause = str(error)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except ModuleNotFoundError as error:
        package = str(error.name).split(".")[0].replace("yaml", "pyyaml")
        cause = f"this needs the Python package {package}; run: pip install {package}"
    print("relkin: error:", "\n".join(map(printable, cause.split("\n"))), file=sys.stderr)
    return _FAILED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="relkin", description="A swarm's relative kinematics, from recordings and without ROS."
    )
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text)

    simulate = command("simulate", "record a simulated swarm")
    simulate.add_argument("scenario", metavar="SCENARIO", help="such as wandering or roam")
    simulate.add_argument(
        "--out", type=Path, required=True, metavar="PATH", help="a folder, or a file named *.mcap"
    )
    simulate.add_argument(
        "--format", choices=("csv", "bag"), default="csv", help="of a folder (default: csv)"
    )
    simulate.add_argument("--seed", type=int, default=0, help="default: 0")
    simulate.add_argument(
        "--duration", type=float, metavar="SECONDS", help="default: the scenario's"
    )
    simulate.add_argument("--robots", type=int, metavar="COUNT", help="default: the scenario's")
    _add_assignments(simulate, "change the scenario, as in loss:=0.2")

    check = command("check", "look at a recording, and suggest the settings for it")
    _add_input(check)

    replay = command("replay", "estimate from a recording")
    _add_input(replay)
    replay.add_argument("--out", type=Path, metavar="FILE.csv", help="write the estimates")
    replay.add_argument(
        "--attitude", action="store_true", help="add each robot's qx,qy,qz,qw to that file"
    )
    replay.add_argument("--report", type=Path, metavar="FILE.html", help="write a page of plots")
    replay.add_argument(
        "--bag", type=Path, metavar="PATH", help="write estimates and markers as an MCAP bag"
    )
    replay.add_argument(
        "--truth", type=Path, metavar="PATH", help="for the report (default: the input's own)"
    )

    evaluate = command("evaluate", "score estimates against the truth")
    evaluate.add_argument("estimates", type=Path, metavar="ESTIMATES", help="replay's CSV file")
    evaluate.add_argument("truth", type=Path, metavar="TRUTH", help="a CSV file, folder or bag")
    evaluate.add_argument(
        "--skip", type=float, default=0.0, metavar="SECONDS", help="leave out the start"
    )
    evaluate.add_argument(
        "--neighbourhood", type=int, default=0, metavar="M", help="as it was set for the replay"
    )
    evaluate.add_argument("--json", action="store_true", help="print every figure as JSON")
    _add_reading_options(evaluate)
    return parser


def _add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="a bag, or a folder of CSV files")
    parser.add_argument(
        "--params",
        type=Path,
        action="append",
        default=[],
        metavar="FILE.yaml",
        help="read parameters; a later file overrides an earlier one",
    )
    _add_assignments(parser, "set a parameter, over any file")
    _add_reading_options(parser)


def _add_assignments(parser: argparse.ArgumentParser, text: str) -> None:
    parser.add_argument(
        "-p", dest="assignments", action="append", default=[], metavar="NAME:=VALUE", help=text
    )


def _add_reading_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--truth-topics",
        default="",
        metavar="PATTERN",
        help="a bag's true poses, as in '/mocap/{robot}/pose' (default: found by name)",
    )
    parser.add_argument("--encoding", help="of files that are not Unicode (default: cp1252)")
    parser.add_argument(
        "--msg-path",
        type=Path,
        action="append",
        default=[],
        metavar="FOLDER",
        help="where to find .msg files that the bag lacks",
    )
