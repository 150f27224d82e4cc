"""What the commands print."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")

_ITEMS_PER_UPDATE = 500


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


def with_progress(items: Iterable[Item], label: str, share: Callable[[], float]) -> Iterator[Item]:
    """The items, with a bar on standard error if that is a terminal."""
    if not sys.stderr.isatty():
        yield from items
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}, {remaining} left"
    items = iter(items)
    with tqdm(total=1000, desc=label, bar_format=layout, leave=False) as bar:
        while block := list(islice(items, _ITEMS_PER_UPDATE)):
            yield from block
            bar.update(min(int(1000 * share()), 1000) - bar.n)
