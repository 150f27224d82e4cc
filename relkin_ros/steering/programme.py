"""What a swarm is to do, and when. Each robot knows it beforehand."""

from __future__ import annotations

from dataclasses import dataclass

from relkin_ros.steering.shapes import Points, line, ring

CHANGE_TIME = 25.0  # s that rovers have to get from the ring to the line
FOLLOWED, FOLLOWING_TIME = 20.0, 30.0  # m that drones follow their leader at least, within these s
LINE_SPACING = 1.5  # m
LAST_SECONDS = 5.0  # before a shape is due


@dataclass(frozen=True)
class Programme:
    """Form a ring and hold it. Then rovers change to a line, and drones follow the first robot."""

    flying: bool
    radius: float  # m
    form_time: float  # s
    hold_time: float  # s

    @classmethod
    def of(
        cls, flying: bool, radius: float, form_time: float = 0, hold_time: float = 0
    ) -> Programme:
        """A time of 0 stands for the usual one."""
        usual = (25.0, 30.0) if flying else (40.0, 60.0)
        return cls(flying, radius, form_time or usual[0], hold_time or usual[1])

    @property
    def ring_end(self) -> float:
        return self.form_time + self.hold_time

    @property
    def duration(self) -> float:
        """Long enough to see all of it done."""
        return self.ring_end + (FOLLOWING_TIME + 2 if self.flying else CHANGE_TIME + 5)

    def shape(self, count: int, time: float) -> Points:
        if self.flying or time <= self.ring_end:
            return ring(count, self.radius)
        return line(count, LINE_SPACING)

    def has_time_left(self, time: float) -> bool:
        """Whether rovers can still mend their shape before they must stand in it."""
        due = self.form_time if time <= self.ring_end else self.ring_end + CHANGE_TIME
        return time < due - LAST_SECONDS
