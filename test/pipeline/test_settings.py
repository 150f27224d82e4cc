"""Parameters as people write them, and the files that describe them."""

import re
from dataclasses import fields
from pathlib import Path

import pytest
import yaml

from relkin_ros.core.errors import SettingsError
from relkin_ros.pipeline import limits
from relkin_ros.pipeline.parameters import from_mapping
from relkin_ros.pipeline.sensors.presets import PRESETS
from relkin_ros.pipeline.settings import Settings

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("rate", 10, 10.0),
        ("rate", " 2.5", 2.5),
        ("rate", None, 10.0),
        ("dimension", "2.0", 2),
        ("method", "Algorithm2", "algorithm2"),
        ("origin", 3, "3"),
        ("origin", "010", "010"),
        ("robots", [1, 2.0, "c", 1], ("1", "2", "c")),
        ("robots", "[1, 'b']", ("1", "b")),
        ("robots", 7, ("7",)),
        ("robots", [""], ()),
        ("radios", "1=a@0 0 0.1, 2=b", ("1=a@0 0 0.1", "2=b")),
        ("range_topics", ["/a/{robot}", "/b/{robot}"], "/a/{robot},/b/{robot}"),
    ],
)
def test_values_are_brought_to_their_type(name, given, expected):
    value = getattr(from_mapping(Settings, {name: given}), name)
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"dimenson": 2}, "did you mean 'dimension'"),
        ({"method": "fuse"}, "did you mean 'fused'"),
        ({"dimension": 4}, "one of 2, 3"),
        ({"rate": "0,5"}, "rate must be a number"),
        ({"rate": float("nan")}, "rate must be a number"),
        ({"rate": True}, "rate must be a number"),
        ({"window_size": 2.5}, "whole number"),
        ({"window_size": 10**9}, "to 1000"),
        ({"origin": False}, "in quotes"),
        ({"origin": "x" * 65}, "64 characters"),
        ({"origin": "alfa", "robots": ["alpha"]}, "did you mean 'alpha'"),
        ({"robots": range(257)}, "256"),
        ({"robots": range(10**12)}, "more than"),
        ({"radios": ["1=a@0 0"]}, "RADIO=ROBOT@X Y Z"),
        ({"radios": ["1=a@0 0 nan"]}, "from its IMU"),
        ({"radios": ["1=a", "1=b"]}, "twice"),
        ({"range_topics": "/{robt}/ranges"}, "{robot}"),
        ({"imu_topics": "/{robot/imu"}, "braces"),
        ({"range_field": "nodes[.dis"}, "not a path"),
        ({"accel_scale": 0}, "not be 0"),
    ],
)
def test_a_bad_parameter_is_refused_with_its_cause(given, words):
    with pytest.raises(SettingsError, match=re.escape(words)):
        from_mapping(Settings, given)


def test_the_yaml_gives_every_parameter_at_its_default_with_its_description():
    text = (ROOT / "config" / "relkin.yaml").read_text()
    values = yaml.safe_load(text)["/**"]["ros__parameters"]
    assert list(values) == [field.name for field in fields(Settings)]
    assert from_mapping(Settings, values) == Settings()
    unwrapped = text.replace("\n    # ", " ")
    for field in fields(Settings):
        assert f"{field.metadata['description']}\n    {field.name}:" in unwrapped


def table_row(field):
    bounds, choices = field.metadata["limits"], field.metadata["choices"]
    allowed = "list" if field.default == () else "text"
    if bounds or choices:
        allowed = "{:g} to {:g}".format(*bounds) if bounds else ", ".join(map(str, choices))
    default = "empty" if field.default in ((), "") else field.default
    return f"| {field.name} | {default} | {allowed} | {field.metadata['description']} |"


def test_the_docs_give_every_parameter_and_limit():
    text = (ROOT / "docs" / "parameters.md").read_text()
    rows = [line.replace("`", "") for line in text.splitlines() if line.startswith("| `")]
    assert rows == [table_row(field) for field in fields(Settings)]
    for name in ("ROBOTS", "ID_LENGTH", "WINDOW", "QUEUE_DEPTH", "READINGS_PER_EPOCH"):
        assert f"| {getattr(limits, 'MAX_' + name)} |" in text


def test_the_docs_give_every_preset():
    text = (ROOT / "docs" / "sensors.md").read_text()
    assert [name for name in PRESETS if f"| `{name}` |" not in text] == []
