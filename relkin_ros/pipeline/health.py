"""What a stage has to say of itself, for /diagnostics, the log and the closing summary."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container
from typing import NamedTuple

SWARM = ""  # in place of a robot's id, for what concerns them all


class Notice(NamedTuple):
    code: str
    robot: str
    cause: str
    remedy: str

    def __str__(self) -> str:
        subject = f"robot {self.robot}: " if self.robot else ""
        return f"{subject}{self.cause}; {self.remedy}"


class Health:
    """Notices, counts and gauges, each keyed by (name, robot)."""

    def __init__(self) -> None:
        self.active: dict[tuple[str, str], Notice] = {}
        self.seen: dict[tuple[str, str], Notice] = {}
        self.counts: Counter[tuple[str, str]] = Counter()
        self.gauges: dict[tuple[str, str], float | str] = {}

    def notice(self, code: str, robot: str, cause: str, remedy: str) -> None:
        """Name a fault. It stays active until it is cleared, and seen for good."""
        self.active[code, robot] = self.seen[code, robot] = Notice(code, robot, cause, remedy)

    def clear(self, code: str, robot: str = SWARM) -> None:
        self.active.pop((code, robot), None)

    def count(self, name: str, robot: str = SWARM, amount: int = 1) -> None:
        self.counts[name, robot] += amount

    def gauge(self, name: str, robot: str, value: float | str) -> None:
        self.gauges[name, robot] = value

    def forget(self, robot: str) -> None:
        """Drop all that was said of it. Its counts go to the swarm's."""
        for name, _ in [key for key in self.counts if key[1] == robot]:
            self.count(name, SWARM, self.counts.pop((name, robot)))
        for table in (self.active, self.seen, self.gauges):
            for key in [key for key in table if key[1] == robot]:
                del table[key]


class HealthShare(Health):
    """Writes into a stage's health for one of its parts, and can take back what that part said."""

    def __init__(self, whole: Health) -> None:
        self.active, self.seen = whole.active, whole.seen
        self.counts, self.gauges = whole.counts, whole.gauges
        self._own: set[tuple[str, str]] = set()

    def notice(self, code: str, robot: str, cause: str, remedy: str) -> None:
        self._own.add((code, robot))
        super().notice(code, robot, cause, remedy)

    def gauge(self, name: str, robot: str, value: float | str) -> None:
        self._own.add((name, robot))
        super().gauge(name, robot, value)

    def withdraw(self, keeping: Container[str] = ()) -> None:
        """End this part's notices and gauges, but for those of the robots in `keeping`."""
        for key in [key for key in self._own if key[1] not in keeping]:
            self._own.remove(key)
            self.active.pop(key, None)
            self.gauges.pop(key, None)
