import os
from pathlib import Path

import pytest

# Small matrices run slower on several BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_configure(config):
    config.addinivalue_line("markers", "xdist_group: tests that one worker runs, in order")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share cached runs. Those with live nodes need the cores one at a time."""
    for item in items:
        file = Path(item.fspath)
        group = "nodes" if file.parent.name == "nodes" else file.stem
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the recordings are not in ../shared/data")
    return folder
