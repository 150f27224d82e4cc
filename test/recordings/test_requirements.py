import re
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[2] / "requirements"


def test_the_lowest_version_of_every_dependency_is_the_one_that_is_tested():
    pinned = (FOLDER / "humble.txt").read_text().splitlines()
    for line in (FOLDER / "runtime.txt").read_text().splitlines():
        name, lowest = re.match(r"([\w.-]+)>=([\d.]+)", line).groups()
        assert f"{name}=={lowest}" in pinned
