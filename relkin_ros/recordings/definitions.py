"""Message definitions: from the bag, from .msg files, or from those that `rosbags` ships."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.interfaces.typing import Typesdict
from rosbags.serde import SerdeError
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)
from rosbags.typesys.store import Typestore

from relkin_ros import messages
from relkin_ros.core.errors import InputError
from relkin_ros.recordings.channel import Channel

_NESTED_TYPE = re.compile(r"\w+/msg/\w+")
_MAX_UNROLLED, _MAX_ARRAY = 10_000, 1 << 30
# sensor_msgs/Range gained a field after Humble. A message's length tells which it is.
_DISTRIBUTIONS = (Stores.ROS2_JAZZY, Stores.ROS2_HUMBLE)


@cache
def own_typestore() -> Typestore:
    """Jazzy's messages and this package's."""
    return _extended(Stores.ROS2_JAZZY, list(messages.definitions()), ())


def deserializer(channel: Channel, folders: Sequence[Path] = ()) -> Callable[[bytes], Any]:
    """Turns the channel's bytes into a message, or raises SerdeError."""
    type_name = channel.type_name
    try:
        if channel.definition:
            stores = [_embedded(type_name, channel.definition)]
        else:
            stores = [_shipped(base, type_name, tuple(folders)) for base in _DISTRIBUTIONS]
        for store in stores:
            store.get_msgdef(type_name)
    except (TypesysError, KeyError, RecursionError, SyntaxError, TypeError) as error:
        cause = f"the definition of {type_name} is faulty ({str(error)[:80]!r})"
        raise InputError(f"{channel.topic}: {cause}") from None
    readers = [s.deserialize_ros1 if channel.ros1 else s.deserialize_cdr for s in stores]

    def deserialize(data: bytes) -> Any:
        for _ in readers:
            try:
                return readers[0](data, type_name)
            except Exception:  # of any kind, in the older versions of rosbags
                readers.reverse()
        raise SerdeError(f"the bytes are no {type_name}")

    return deserialize


@cache
def _embedded(type_name: str, definition: str) -> Typestore:
    types: Typesdict = {}
    if re.search(r"^\s*module \w+\s*\{", definition, re.MULTILINE):
        for part in re.split(r"={80}\nIDL: .*\n", definition):
            types.update(get_types_from_idl(part) if part.strip() else {})
    else:
        types = get_types_from_msg(definition, type_name)
    store = get_typestore(Stores.EMPTY)
    store.register(_bounded(types))
    return store


def _bounded(types: Typesdict) -> Typesdict:
    """`rosbags` writes code for each entry of a fixed array, unless they are numbers."""
    fields: list[Any] = [kind for _, own in types.values() for _, kind in own]
    arrays = [detail for node, detail in fields if node == Nodetype.ARRAY]
    unrolled = (size for (node, of), size in arrays if node == Nodetype.NAME or of[0] == "string")
    if sum(unrolled) > _MAX_UNROLLED or any(size > _MAX_ARRAY for _, size in arrays):
        raise TypesysError("its fixed arrays are too long")
    return types


@cache
def _shipped(base: Stores, type_name: str, folders: tuple[Path, ...]) -> Typestore:
    return _extended(base, [type_name], folders)


def _extended(base: Stores, type_names: list[str], folders: Sequence[Path]) -> Typestore:
    store = get_typestore(base)
    types: Typesdict = {}
    while type_names:
        name = type_names.pop()
        if name not in store.fielddefs and name not in types:
            types.update(get_types_from_msg(_find(name, folders), name))
            type_names += _NESTED_TYPE.findall(repr(types[name][1]))
    if types:
        store.register(_bounded(types))
    return store


def _find(type_name: str, folders: Sequence[Path]) -> str:
    if own := messages.definitions().get(type_name):
        return own
    if _NESTED_TYPE.fullmatch(type_name):
        package, _, name = type_name.split("/")
        for folder in _message_folders(package, folders):
            if (file := folder / f"{name}.msg").is_file():
                return file.read_text("utf-8", errors="replace")
    raise InputError(
        f"the bag holds no definition of {type_name}; source the workspace that has it, "
        "or give its package's folder with --msg-path"
    )


def _message_folders(package: str, folders: Sequence[Path]) -> Iterator[Path]:
    for folder in folders:
        yield from (folder / package / "msg", folder / "msg", folder)
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        yield Path(prefix, "share", package, "msg")
