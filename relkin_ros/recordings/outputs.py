"""Output that appears whole or not at all."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from relkin_ros.core.errors import InputError


@contextmanager
def staging(target: Path, folder: bool = False) -> Iterator[Path]:
    """A path to write to. It takes the place of `target` only if the block succeeds."""
    if target.exists() and target.is_dir() != folder:
        raise InputError(f"{target} is {'not ' * folder}a folder; give another name")
    if target.exists() and not folder and not target.is_file():
        yield target  # a pipe or a device, which holds nothing to lose
        return
    target = target.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".relkin-", dir=target.parent))
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    try:
        staged = scratch / target.name
        yield staged
        if target.is_dir():
            for file in staged.iterdir():
                file.replace(target / file.name)
        else:
            if target.is_file():
                shutil.copymode(target, staged)
            staged.replace(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
