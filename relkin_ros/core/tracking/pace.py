"""When a search that keeps being asked for may run again."""

CALM_SECONDS = 2.0  # beyond the longest pause, after which pauses start short again


class Pace:
    def __init__(self, first: float, longest: float, growth: float = 2.0) -> None:
        self._first, self._longest, self._growth = first, longest, growth
        self._pause = self._due = 0.0

    def allows(self, now: float) -> bool:
        return now >= self._due - 1e-9

    def rest(self, started: float, now: float) -> None:
        """Call this when a search ends."""
        calm = started > self._due + self._longest + CALM_SECONDS
        grown = min(max(self._growth * self._pause, self._first), self._longest)
        self._pause = self._first if calm else grown
        self._due = now + self._pause

    def renew(self) -> None:
        """There is something new to search for, so the last failures say nothing."""
        self._pause, self._due = 0.0, self._due - max(self._pause - self._first, 0.0)
