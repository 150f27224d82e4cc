"""Independent runs, spread over processes."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from typing import Any, TypeVar

Result = TypeVar("Result")


class Workers:
    """With one job, each run is done in this process, where a profiler or a debugger sees it."""

    def __init__(self, jobs: int) -> None:
        self._pool = ProcessPoolExecutor(jobs, get_context("spawn")) if jobs > 1 else None

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def start(
        self, run: Callable[..., Result], /, *arguments: Any, **options: Any
    ) -> Callable[[], Result]:
        """Returns a function that waits for the result."""
        call = partial(run, *arguments, **options)
        return self._pool.submit(call).result if self._pool else cache(call)
