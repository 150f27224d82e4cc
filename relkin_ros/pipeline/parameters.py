"""Declare, check and read the parameters of any frozen dataclass."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import Field, field, fields
from itertools import islice
from numbers import Real
from typing import Any, TypeVar

from relkin_ros.core.errors import SettingsError

Group = TypeVar("Group")

MAX_TEXT_LENGTH = 2000
MAX_LIST_LENGTH = 2000
_TRUE = ("true", "yes", "y", "on", "1")


def parameter(
    default: Any,
    description: str,
    *,
    limits: tuple[float, float] | None = None,
    choices: tuple[Any, ...] | None = None,
) -> Any:
    """A dataclass field of its default's type: bool, int, float, str or a tuple of str."""
    metadata = {"description": description, "limits": limits, "choices": choices}
    return field(default=default, metadata=metadata)


def validate(group: Any) -> None:
    """Bring each parameter to its declared type and check it. Call it from `__post_init__`."""
    for declared in fields(group):
        if "description" in declared.metadata:
            name = declared.name
            object.__setattr__(group, name, checked(name, declared, getattr(group, name)))


def checked(name: str, declared: Field[Any], given: Any) -> Any:
    """One parameter's value, in its declared type."""
    value = _CONVERTERS[type(declared.default)](name, given)
    limits, choices = declared.metadata["limits"], declared.metadata["choices"]
    if limits and not limits[0] <= value <= limits[1]:
        raise SettingsError(f"{name} must be from {limits[0]} to {limits[1]}, not {given!r}")
    return _choice(name, value, choices) if choices else value


def from_mapping(cls: type[Group], mapping: Mapping[str, Any]) -> Group:
    """Build a parameter group from what a user wrote. `None` leaves a default in place."""
    names = [declared.name for declared in fields(cls)]  # type: ignore[arg-type]
    for name in mapping:
        if name not in names:
            raise SettingsError(f"unknown parameter {name!r}{nearest_hint(str(name), names)}")
    return cls(**{name: value for name, value in mapping.items() if value is not None})


def nearest_hint(word: str, known: Iterable[str]) -> str:
    """The end of an error message that offers the nearest known word, if one is near."""
    nearest = difflib.get_close_matches(word[:100].lower(), list(known), n=1, cutoff=0.5)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def _choice(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    spellings = {str(choice).lower(): choice for choice in choices}
    if str(value).lower() not in spellings:
        allowed = ", ".join(repr(choice) for choice in choices)
        hint = nearest_hint(value, spellings) if isinstance(value, str) else ""
        raise SettingsError(f"{name} must be one of {allowed}, not {value!r}{hint}")
    return spellings[str(value).lower()]


def _boolean(name: str, value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in (*_TRUE, "false", "no", "n", "off", "0"):
        raise SettingsError(f"{name} must be true or false, not {value!r}")
    return word in _TRUE


def _number(name: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise SettingsError(f"{name} must be a number, such as 2 or 0.5, not {value!r}")
    return number


def _integer(name: str, value: Any) -> int:
    number = _number(name, value)
    if not number.is_integer():
        raise SettingsError(f"{name} must be a whole number, not {value!r}")
    return value if isinstance(value, int) else int(number)


def _text(name: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise SettingsError(f"{name} must be text, not {value!r}; put it in quotes")
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = str(value).strip()
    if len(text) > MAX_TEXT_LENGTH:
        raise SettingsError(f"{name} is longer than {MAX_TEXT_LENGTH} characters")
    return text


def _texts(name: str, value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        value = [item.strip().strip("'\"") for item in value.strip().strip("[]").split(",")]
    elif isinstance(value, Mapping) or not isinstance(value, Iterable):
        value = [value]
    items = list(islice(value, MAX_LIST_LENGTH + 1))
    if len(items) > MAX_LIST_LENGTH:
        raise SettingsError(f"{name} has more than {MAX_LIST_LENGTH} entries")
    # ROS cannot type an empty list, so [""] stands for one.
    return tuple(text for item in items if (text := _text(f"each entry of {name}", item)))


_CONVERTERS = {bool: _boolean, int: _integer, float: _number, str: _text, tuple: _texts}
