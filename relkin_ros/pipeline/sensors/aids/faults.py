"""When a fault of an aid is worth naming, and when it is over."""

from __future__ import annotations

from relkin_ros.pipeline.health import Health

QUIET = 2.0  # s without a sign, after which a fault has ended
LASTING = 3.0  # s of signs, after which it is named
SUSPICION = 0.25  # s of impossible values, after which the possible ones are doubted too
PROOF = 5.0  # s of possible values that lift the doubt


class Faults:
    """The faults of one robot's sensor. `texts` has each code's cause and remedy."""

    def __init__(self, robot: str, health: Health, texts: dict[str, tuple[str, str]]) -> None:
        self._robot, self._health, self._texts = robot, health, texts
        self._signs: dict[str, tuple[float, float]] = {}  # the first and the last of each

    def sign(self, code: str, time: float) -> None:
        self._signs[code] = (self._signs.get(code, (time,))[0], time)

    def drop(self, code: str, time: float) -> None:
        self._health.count(f"dropped_{code}", self._robot)
        self.sign(code, time)

    def end(self, code: str) -> None:
        if self._signs.pop(code, None):
            self._health.clear(code, self._robot)

    def report(self, time: float) -> None:
        for code, (first, last) in list(self._signs.items()):
            if time - last > QUIET:
                self.end(code)
            elif last - first >= LASTING:
                self._health.notice(code, self._robot, *self._texts[code])

    def withdraw(self) -> None:
        for code in list(self._signs):
            self.end(code)


class UnitsDoubt:
    """In wrong units, small values still look possible. They must not get through."""

    def __init__(self) -> None:
        self.holds = False
        self._impossible = self._possible = 0.0  # s

    def impossible(self, seconds: float) -> None:
        # One jump is no sign of wrong units, however long its step.
        self.holds |= self._impossible >= SUSPICION
        self._impossible, self._possible = self._impossible + seconds, 0.0

    def possible(self, seconds: float) -> None:
        self._possible += seconds
        self.holds &= self._possible < PROOF
        if not self.holds:
            self._impossible = max(0.0, self._impossible - seconds)
