"""What the commands print."""

from __future__ import annotations

import shlex
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from threading import Event, Thread

_SECONDS_PER_UPDATE = 0.2


def printable(text: str) -> str:
    """A name from a recording must not move the cursor, or fail to encode."""
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def show(lines: Iterable[str], title: str = "") -> None:
    """Under a title the lines are indented, and the title is left out if there are none."""
    for index, line in enumerate(lines):
        if title and index == 0:
            print(f"\n{title}")
        print("  " * bool(title) + printable(line))


def warn(lines: Iterable[str]) -> None:
    for line in lines:
        print("warning:", printable(line), file=sys.stderr)


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def as_arguments(parameters: Mapping[str, object]) -> list[str]:
    return [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]


def command_line(*words: object) -> str:
    """Quoted, so that it can be pasted into a shell."""
    return shlex.join(map(str, words))


@contextmanager
def progress_bar(label: str, share: Callable[[], float]) -> Iterator[None]:
    """A bar on standard error, if that is a terminal. A thread asks for the share done."""
    if not sys.stderr.isatty():
        yield
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}, {remaining} left"
    columns, rows = shutil.get_terminal_size()
    bar = tqdm(total=1.0, desc=label, bar_format=layout, leave=False, ncols=columns, nrows=rows)
    done = Event()

    def follow() -> None:
        while not done.wait(_SECONDS_PER_UPDATE):
            bar.n = min(share(), 1.0)
            bar.refresh()

    follower = Thread(target=follow, daemon=True)
    follower.start()
    try:
        yield
    finally:
        done.set()
        follower.join()
        bar.close()
