"""The estimator in a process of its own, so that a replay uses a second core as the nodes do."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import closing, contextmanager
from importlib import import_module
from typing import Any

from relkin_ros.pipeline.chain import EstimatorStage, new_estimator
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.notice_log import NoticeLog
from relkin_ros.pipeline.records import Edm, Kinematics, Summaries
from relkin_ros.pipeline.settings import Settings

Call = tuple[str, tuple[Any, ...]]
EPOCHS_IN_BATCH = 5
# How far the reading may run ahead, as it does while the estimator starts: in batches, and in
# their ranges, which bound the memory.
BATCHES_AHEAD, RANGES_AHEAD = 60, 400_000
# The pool's threads need the interpreter for each 64 kB that comes back, and the worker waits
# meanwhile. By default they get it only after 5 ms.
SWITCH_INTERVAL = 2e-4  # s

_estimator: EstimatorStage  # in the worker


@contextmanager
def estimator_for(settings: Settings) -> Iterator[EstimatorStage]:
    """A worker where there is a core for it, and forking is safe."""
    if (
        sys.platform == "linux"
        and len(os.sched_getaffinity(0)) > 1
        and threading.active_count() == 1
    ):
        with closing(EstimatorWorker(settings)) as worker:
            yield worker
    else:
        yield new_estimator(settings)


class EstimatorWorker:
    """Stands in for an Estimator. The estimates are the same, but come some calls later."""

    def __init__(self, settings: Settings) -> None:
        self.health, self.log = Health(), NoticeLog(settings)  # filled in by `flush`
        context = multiprocessing.get_context("fork")
        self._pool = ProcessPoolExecutor(1, context, _start)
        self._calls: list[Call] = []
        self._epochs = self._most_ranges = 0
        self._switch_interval = sys.getswitchinterval()
        self._running: deque[Future[list[Kinematics]]] = deque()
        # This forks, before any thread starts or any output is opened.
        self._running.append(self._pool.submit(_load, settings))
        sys.setswitchinterval(SWITCH_INTERVAL)

    def add_edm(self, edm: Edm, arrival: float) -> list[Kinematics]:
        self._calls.append(("add_edm", (edm, arrival)))
        self._epochs += 1
        self._most_ranges = max(self._most_ranges, len(edm.first))
        return self._send() if self._epochs % EPOCHS_IN_BATCH == 0 else []

    def add_summaries(self, summaries: Summaries, arrival: float) -> list[Kinematics]:
        return self._defer("add_summaries", summaries, arrival)

    def advance(self, now: float) -> list[Kinematics]:
        return self._defer("advance", now)

    def flush(self) -> list[Kinematics]:
        self._calls.append(("flush", ()))
        estimates = self._send(is_last=True)
        self.health, self.log = self._pool.submit(_health).result()
        return estimates

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        sys.setswitchinterval(self._switch_interval)

    def _defer(self, name: str, *arguments: Any) -> list[Kinematics]:
        self._calls.append((name, arguments))
        return self._send() if len(self._calls) > 100 * EPOCHS_IN_BATCH else []

    def _send(self, is_last: bool = False) -> list[Kinematics]:
        fitting = max(RANGES_AHEAD // (EPOCHS_IN_BATCH * self._most_ranges + 1), 2)
        ahead = 0 if is_last else min(BATCHES_AHEAD, fitting)
        self._running.append(self._pool.submit(_make_calls, self._calls))
        self._calls, estimates = [], []
        while self._running and (len(self._running) > ahead or self._running[0].done()):
            estimates += self._running.popleft().result()
        return estimates


def _start() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent closes us
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _load(settings: Settings) -> list[Kinematics]:
    """Not part of `_start`, whose errors would not reach the parent."""
    global _estimator
    _estimator = new_estimator(settings)
    # NumPy loads these on first use. Now is free, while the parent is still reading.
    import_module("numpy.ma")
    import_module("numpy.random")
    return []


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _make_calls(calls: list[Call]) -> list[Kinematics]:
    return [each for name, arguments in calls for each in getattr(_estimator, name)(*arguments)]


def _health() -> tuple[Health, NoticeLog]:
    return _estimator.health, _estimator.log
