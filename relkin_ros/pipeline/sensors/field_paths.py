"""Paths into messages, such as header.stamp, data[2] or nodes[].dis."""

from __future__ import annotations

import re
from typing import Any

from relkin_ros.core.errors import InputError, SettingsError

_STEP = re.compile(r"([A-Za-z]\w*(?:\|[A-Za-z]\w*)*)(?:\[(\d*)\])?")


class FieldPath:
    """`[]` reads every entry of a list, `[2]` one of them, and `a|b` whichever field exists."""

    def __init__(self, parameter: str, text: str) -> None:
        steps = [_STEP.fullmatch(step) for step in text.split(".")]
        if not all(steps) or text.count("[]") > 1:
            raise SettingsError(
                f"{parameter}: {text!r} is not a path such as range, data[2] or nodes[].dis"
            )
        self._parameter = parameter
        self._steps = [(step[1].split("|"), step[2]) for step in steps if step]

    def read(self, message: Any) -> Any:
        """The value, or a list of values if the path leads through or to a list."""
        return self._follow(message, 0)

    def _follow(self, value: Any, start: int) -> Any:
        for position in range(start, len(self._steps)):
            names, index = self._steps[position]
            value = self._field(value, names)
            if index:
                value = value[int(index)]
            elif index == "" or _is_list(value):
                entries = value.tolist() if hasattr(value, "tolist") else list(value)
                if position + 1 == len(self._steps):
                    return entries
                return [self._follow(entry, position + 1) for entry in entries]
        return value

    def _field(self, message: Any, names: list[str]) -> Any:
        for name in names:
            if (value := getattr(message, name, None)) is not None:
                return value
        known = ", ".join(_field_names(message)) or "none"
        raise InputError(f"{self._parameter} names {names[0]!r}, but the fields are: {known}")


def _is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes)


def _field_names(message: Any) -> list[str]:
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    return [name for name in getattr(message, "__dict__", ()) if name[0].islower()]
