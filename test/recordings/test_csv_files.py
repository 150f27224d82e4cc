import csv
import io
import math
import random
import tracemalloc
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.records import ImuReading, RangeReading
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.cells import NumberReader, name_from_cell, name_to_cell
from relkin_ros.recordings.inputs import open_recording
from relkin_ros.recordings.recording import ReadOptions
from relkin_ros.recordings.spool import Spool

LINES = [
    "t,from,to,range",
    "1700000000.125,Zoë,007,3.5",
    "1700000000.25,007,b,12.125",
    "1700000000.25,Zoë,b,1.234",
    "1700000001.0,b,007,1234.5",
]
CLEAN = "\n".join(LINES) + "\n"
EXPECTED = [
    RangeReading(float(t), float(t), source, target, float(distance))
    for t, source, target, distance in csv.reader(LINES[1:])
]


def folder_with(folder, ranges, **others):
    for name, content in {"ranges": ranges, **others}.items():
        data = content if isinstance(content, bytes) else content.encode()
        (folder / f"{name}.csv").write_bytes(data)
    return open_recording(folder, Settings())


def rewritten(change_row):
    return "\n".join(",".join(change_row(line.split(","))) for line in LINES)


def dated(zone, separator):
    def change(cells):
        if cells[0] != "t":
            cells[0] = datetime.fromtimestamp(float(cells[0]), zone).isoformat(separator)
        return cells

    return rewritten(change)


SAVED_AS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": CLEAN.encode("cp1252"),
    "stray byte": b"caf\xe9\n" + CLEAN.encode(),
    "decomposed accents": CLEAN.replace("ë", "e\u0308"),
    "padded names": CLEAN.replace("ë", "ë\0\0"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": rewritten(lambda row: [f'"{c.replace(".", ",")}"' for c in row]),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "# " + CLEAN.replace(",", "  "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "header spelling": CLEAN.replace(LINES[0], " Time [s], FROM ,To,Distance (m)"),
    "column order": rewritten(lambda row: row[::-1]),
    "extra columns": rewritten(lambda row: ["x", *row, '"a,\nb"' if row[0] != "t" else "note"]),
    "title": "sep=,\nRanges from Tuesday, hall 2\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "comment and units": CLEAN.replace("range\n", "range\ns,,,m\n# second flight\n"),
    "joined files": "\n".join([*LINES[:3], LINES[0], *LINES[3:]]),
    "unsorted": "\n".join([LINES[0], *LINES[:0:-1]]),
    "iso dates": dated(timezone.utc, "T").replace("+00:00", "Z"),
    "iso dates in a zone": dated(timezone(-timedelta(hours=3, minutes=30)), " "),
    "iso dates without a zone": dated(timezone.utc, " ").replace("+00:00", ""),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(tmp_path, form):
    assert list(folder_with(tmp_path, SAVED_AS[form]).readings()) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,from,to,range\n1,a,b,2\n\n2,a,b,far\n", "line 4: column range: 'far' is not a number"),
        ("t,from,to,range\n01/02/2024 10:00,a,b,2\n", "line 2: .* the day or the month"),
        ("t;from;to;range\n0,5;a;b;2,5\n1;a;b;1.234\n", "line 3: .* a fraction or thousands"),
        ("t,from,to,range\n0,5,a,b,2,5\n", "line 2: .* decimal commas unquoted"),
        ("t,from,to,range\n1,a,,2\n", "line 2: column to: the cell is empty"),
        ("t,from,to,range\n1,a\n2,a,b,3\n", "line 2: 4 cells expected, not 2"),
        ("t,from,to,range (mm)\n1,a,b,2\n", "line 1: .* no column range; .* metres"),
        ("t,from,to,range,Range\n1,a,b,2,3\n", "line 1: .* range twice"),
        ("", "no header"),
        ("t,from,to,range\n", "without rows"),
    ],
)
def test_an_ambiguous_file_is_refused_with_its_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"ranges.csv.*{message}"):
        folder_with(tmp_path, text).readings()


def test_thousands_are_read_where_they_are_plain(tmp_path):
    recording = folder_with(tmp_path, "t;from;to;range\n1.700.000.000,5;a;b;1 234,5\n")
    assert list(recording.readings()) == [RangeReading(1.7e9 + 0.5, 1.7e9 + 0.5, "a", "b", 1234.5)]


def test_a_guessed_code_page_is_named_and_can_be_given(tmp_path):
    recording = folder_with(tmp_path, "t,from,to,range\n1,Рой,b,2\n".encode("cp1251"))
    recording.readings()
    assert "--encoding" in str(*recording.health.seen.values())
    told = open_recording(tmp_path, Settings(), ReadOptions(encoding="cp1251"))
    assert next(told.readings()).source == "Рой"
    assert not told.health.seen


@pytest.mark.parametrize(("last", "cause"), [("1700000002,b", "middle of"), (",a,b,2\n", "a time")])
def test_a_row_that_cannot_be_used_is_named_and_the_rest_kept(tmp_path, last, cause):
    recording = folder_with(tmp_path, CLEAN + last)
    assert list(recording.readings()) == EXPECTED
    [notice] = recording.health.seen.values()
    assert cause in notice.cause and "line 6" in notice.cause


def test_ranges_and_samples_are_merged_with_their_optional_columns(tmp_path):
    ranges = "t,from,to,range,std\n1,a,b,2,0.5\n3,a,b,,\n"
    imu = "t,robot,ax,ay,az,qx,qy,qz,qw\n2,a,1,2,3,0,0,0,1\n4,b,4,5,6,,,,\n"
    first, second, third, fourth = folder_with(tmp_path, ranges, imu=imu).readings()
    assert first == RangeReading(1, 1, "a", "b", 2, 0.25)
    assert second == ImuReading(2, 2, "a", (1, 2, 3), (0, 0, 0, 1))
    assert math.isnan(third.distance) and third.variance == 0
    assert fourth == ImuReading(4, 4, "b", (4, 5, 6), None)


def test_truth_may_be_planar_and_a_broken_one_does_not_stop_the_readings(tmp_path):
    truth = folder_with(tmp_path, CLEAN, truth="t,robot,x,y\n2,a,3,4\n1,a,1,2\n").truth()
    np.testing.assert_array_equal(truth["a"][:, :4], [[1, 1, 2, 0], [2, 3, 4, 0]])
    broken = folder_with(tmp_path, CLEAN, truth="nonsense")
    assert list(broken.readings()) == EXPECTED and broken.truth_if_readable() == {}
    assert "truth.csv: no header" in str(broken.health.seen["truth", ""])


def test_a_long_shuffled_file_gives_the_same_readings(tmp_path):
    rows = [f"{i // 7 / 100},r{i % 5},r{5 + i % 3},{1 + i % 11}" for i in range(40_000)]
    in_order = list(folder_with(tmp_path, "\n".join([LINES[0], *rows])).readings())
    random.Random(0).shuffle(rows)
    assert list(folder_with(tmp_path, "\n".join([LINES[0], *rows])).readings()) == in_order
    assert [reading.arrival for reading in in_order] == [i // 7 / 100 for i in range(40_000)]


def test_sorting_needs_far_less_memory_than_its_rows():
    spool, rng = Spool(4), np.random.default_rng(0)
    tracemalloc.start()
    for _ in range(50):
        spool.add(rng.random((8000, 4)))
    spans = [(len(batch), batch[:, 0].min(), batch[:, 0].max()) for batch in spool.batches()]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sum(span[0] for span in spans) == 400_000
    assert (np.diff(np.ravel([span[1:] for span in spans])) > 0).all()
    assert peak < 400_000 * 4 * 8 / 5


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.text("'\"=+-@,;\t\n ab1", min_size=1).filter(lambda name: name == name.rstrip()))
def test_a_name_is_never_a_formula_and_reads_back_whole(name):
    [[cell, _]] = csv.reader(io.StringIO(name_to_cell(name) + ",1", newline=""))
    assert cell[0] not in "=+-@\t\n "
    assert name_from_cell(cell) == name


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.text('0123456789,,,;.\n\n\r"ab#e-: \0é', max_size=40))
def test_any_text_gives_readings_in_order_or_a_clear_error(tmp_path_factory, body):
    try:
        readings = list(folder_with(tmp_path_factory.mktemp("any"), CLEAN + body).readings())
    except InputError as error:
        assert "ranges.csv, line" in str(error)
    else:
        times = [reading.arrival for reading in readings]
        assert times == sorted(times) and len(times) >= len(EXPECTED)


def test_numpy_reads_lines_as_the_cells_are_read_one_by_one():
    if np.lib.NumpyVersion(np.__version__) < "1.23.0":
        pytest.skip("this NumPy has no compiled reader")
    rng, taken = random.Random(0), 0
    pieces = [*"0123456789" * 6, *".-+e_x, \t\0\xa0\u0663#'", "nan", "inf", ""]
    for _ in range(3000):
        cells = ["".join(rng.choices(pieces, k=rng.randint(1, 4))) for _ in range(2)]
        lines = ["0.5;a;1\n", f"{cells[0]};{cells[1]};2" + rng.choice(["", "\n", "\r\n", "\r"])]
        if columns := NumberReader().read_lines(lines, ";", [True, False, True]):
            taken += 1
            np.testing.assert_array_equal(columns[0], NumberReader().read(["0.5", cells[0]]))
            assert columns[1] == ["a", cells[1]]
    assert 1000 < taken < 3000


def test_a_decimal_point_is_remembered_for_the_rest_of_a_long_file(tmp_path):
    lines = [f"{step / 8};a;b;2.5" for step in range(30_000)]
    text = "\n".join(["t;from;to;range", *lines, *["4000;a;b;2"] * 30_000, "4001;a;b;1,234"])
    with pytest.raises(InputError, match=r"line 60002.*fraction or thousands"):
        list(folder_with(tmp_path, text).readings())
