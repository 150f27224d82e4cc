"""Epochs' stamps lie on the grid to the nanosecond, in every message and file."""

import csv
import random
from fractions import Fraction

import pytest
from rosbags.highlevel import AnyReader

from relkin_ros.cli.main import main
from relkin_ros.pipeline.time.grid import as_text, nanoseconds

RATES = ["10", "3", "7", "0.1", "2.5", "29.97", "199.999", "1/3", "12.3456789"]


@pytest.mark.parametrize("rate", map(Fraction, RATES), ids=RATES)
def test_every_epoch_is_exact_and_other_stamps_are_kept(rate):
    generator = random.Random(0)
    for start in (-50, 0, 1_798_124_351, 2**31 - 200):
        for epoch in range(int(start * rate), int(start * rate) + 300):
            assert nanoseconds(epoch / float(rate), float(rate)) == round(epoch / rate * 10**9)
            between = (epoch + generator.uniform(0.01, 0.99)) / float(rate)
            assert float(as_text(between, float(rate))) == pytest.approx(between, abs=1e-9, rel=0)


@pytest.mark.parametrize("rate", ["10", "2.9"])
def test_a_replay_at_unix_times_writes_them(rate, tmp_path):
    rows = [
        f"{1_798_124_351 + tick / 20},{pair},1.0"
        for tick in range(40)
        for pair in ("a,b", "a,c", "b,c")
    ]
    (tmp_path / "ranges.csv").write_text("\n".join(["t,from,to,range", *rows]))
    out, bag = tmp_path / "e.csv", tmp_path / "bag"
    words = ["replay", tmp_path, "--out", out, "--bag", bag, "-p", f"rate:={rate}"]
    assert main(list(map(str, words))) == 0
    stamps = [Fraction(row["t"]) * 10**9 for row in csv.DictReader(out.read_text().splitlines())]
    with AnyReader([bag]) as reader:
        for connection, time, data in reader.messages():
            message = reader.deserialize(data, connection.msgtype)
            parts = getattr(message, "markers", None) or [message, *message.robots]
            stamps += [time, *(p.header.stamp.sec * 10**9 + p.header.stamp.nanosec for p in parts)]
    period = 10**9 / Fraction(rate)
    assert len(set(stamps)) > 5
    assert stamps == [round(round(stamp / period) * period) for stamp in stamps]
