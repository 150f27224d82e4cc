"""Opening a recording, whatever its kind."""

from __future__ import annotations

from pathlib import Path

from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.csv_folder import CsvFolder, find_csv, truth_of
from relkin_ros.recordings.layouts import TRUTH
from relkin_ros.recordings.recording import ReadOptions, Recording, Truth
from relkin_ros.recordings.table import Table

_BAG_SUFFIXES = (".mcap", ".db3", ".bag", ".active", ".zstd")


def open_recording(
    path: Path | str, settings: Settings, options: ReadOptions | None = None
) -> Recording:
    """A folder of CSV files, a folder of bag files, or one bag file."""
    path, options = Path(path), options or ReadOptions()
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if path.name.lower() in ("ranges.csv", "metadata.yaml"):
        path = path.parent
    if path.is_dir():
        files = sorted(
            file for file in path.iterdir() if file.suffix in _BAG_SUFFIXES and file.name[0] != "."
        )
        if find_csv(path, "ranges.csv") or (not files and find_csv(path, "truth.csv")):
            return CsvFolder(path, settings, options)
        if not files:
            held = ", ".join(sorted(file.name for file in path.iterdir())[:10]) or "nothing"
            raise InputError(f"{path} holds neither ranges.csv nor a bag, but {held}")
    elif path.suffix.lower() == ".csv":
        raise InputError(f"{path} is one CSV file; give a folder that holds it as ranges.csv")
    else:
        files = [path]

    from relkin_ros.recordings.bag import Bag  # rosbags is slow to import

    # A recorder that is stopped while it compresses leaves a file in both forms.
    files = [file for file in files if file.suffix != ".zstd" or file.with_suffix("") not in files]
    return Bag(path, files, settings, options)


def read_truth(path: Path, options: ReadOptions, health: Health) -> Truth:
    """From a CSV file, a folder that holds truth.csv, or a bag."""
    if path.is_file() and path.suffix.lower() in (".csv", ".tsv", ".txt"):
        truth = truth_of(Table(path, TRUTH, health, options.encoding))
    else:
        recording = open_recording(path, Settings(), options)
        truth = recording.truth()
        health.seen.update(recording.health.seen)
    if not truth:
        raise InputError(
            f"{path} holds no truth: neither rows of truth.csv nor pose topics; name those with "
            "--truth-topics, as in '/mocap/{robot}/pose'"
        )
    return truth
