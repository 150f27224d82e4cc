"""What `pip install .` gives, used away from the checkout. Nothing is downloaded."""

import csv
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from relkin_ros.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
RECORDING = ROOT / "test" / "data" / "format_1" / "bag"


def pip(command, *words):
    flags = ["--no-index", "--no-deps", "--no-cache-dir", "--disable-pip-version-check", "--quiet"]
    subprocess.run([sys.executable, "-m", "pip", command, *flags, *map(str, words)], check=True)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    pytest.importorskip("pip")
    pytest.importorskip("wheel")
    folder = tmp_path_factory.mktemp("wheel")
    # From a copy, as setuptools leaves its work beside the sources.
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "install", "log")
    source = shutil.copytree(ROOT, folder / "source", ignore=unwanted)
    pip("wheel", "--no-build-isolation", "--wheel-dir", folder, source)
    shutil.rmtree(source)
    [built] = folder.glob("*.whl")
    return built


def test_the_wheel_holds_the_whole_package_and_nothing_else(wheel):
    files = [path for path in (ROOT / "relkin_ros").rglob("*.*") if path.suffix != ".pyc"]
    expected = {path.relative_to(ROOT).as_posix() for path in files}
    expected |= {f"relkin_ros/definitions/{path.name}" for path in (ROOT / "msg").iterdir()}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected


def test_the_installed_command_replays_a_bag_as_the_checkout_does(wheel, tmp_path):
    site = tmp_path / "site"
    pip("install", "--no-compile", "--target", site, wheel)
    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}, "text": True}
    script = "import relkin_ros; print(relkin_ros.__file__)"
    assert (
        site in Path(subprocess.check_output([sys.executable, "-c", script], **elsewhere)).parents
    )

    replay = ["replay", str(RECORDING), "--params", str(RECORDING / "params.yaml")]
    outputs = ["--out", "installed.csv", "--bag", "installed.mcap", "--report", "installed.html"]
    subprocess.run([site / "bin" / "relkin", *replay, *outputs], check=True, **elsewhere)
    assert main([*replay, "--out", str(tmp_path / "checkout.csv")]) == 0

    estimates = (tmp_path / "installed.csv").read_text()
    assert estimates == (tmp_path / "checkout.csv").read_text()
    assert any(row["x"] for row in csv.DictReader(estimates.splitlines()))
    assert b"relkin_ros/msg/RelativeKinematics" in (tmp_path / "installed.mcap").read_bytes()
    assert "</html>" in (tmp_path / "installed.html").read_text("utf-8")
