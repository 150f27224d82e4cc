"""Topic patterns, such as /uwb/n_{from}/n_{to}/distance."""

from __future__ import annotations

import re

from relkin_ros.core.errors import SettingsError

_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
# Matching tries every way to share a level among its wildcards, so both are bounded.
_MOST_SHARING = 3
_LONGEST_TOPIC = 256  # as in DDS


class TopicPatterns:
    """One or more patterns, separated by commas. One without a leading / fits any namespace."""

    def __init__(self, parameter: str, text: str, placeholders: tuple[str, ...]) -> None:
        patterns = text.replace(",", " ").split()
        self._expressions = [_compile(parameter, pattern, placeholders) for pattern in patterns]

    def match(self, topic: str) -> dict[str, str] | None:
        """The ids in the topic's name, by placeholder, or None if no pattern fits."""
        absolute = topic if topic.startswith("/") else f"/{topic}"
        for expression in self._expressions if len(topic) <= _LONGEST_TOPIC else ():
            if found := expression.fullmatch(absolute):
                return found.groupdict()
        return None


def _compile(parameter: str, pattern: str, placeholders: tuple[str, ...]) -> re.Pattern[str]:
    expression = "" if pattern.startswith("/") else "(?:/[^/]+)*/"
    used: set[str] = set()
    for position, part in enumerate(_PLACEHOLDER.split(pattern)):
        is_placeholder = position % 2 == 1
        if "{" in part or "}" in part or (is_placeholder and part not in placeholders):
            allowed = ", ".join(f"{{{name}}}" for name in placeholders)
            raise SettingsError(f"{parameter}: {pattern!r} may hold only {allowed} in braces")
        if not is_placeholder:
            expression += "[^/]*".join(re.escape(piece) for piece in re.split(r"\*+", part))
        else:
            expression += f"(?P={part})" if part in used else f"(?P<{part}>[^/]+)"
            used.add(part)
    levels = expression.replace("[^/]", "\n").split("/")
    if sum(max(level.count("\n") - 1, 0) for level in levels) > _MOST_SHARING:
        raise SettingsError(f"{parameter}: {pattern!r} has too many wildcards within its levels")
    return re.compile(expression)
