"""An id that two radios answer to: its ranges go back and forth between two distances."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask, every, pad
from relkin_ros.pipeline.health import Health

APART = 0.6  # m between the two, below which they could be noise
FAST = 3.0  # m/s, at which either may change
LONGEST_GAP = 0.5  # s between a link's ranges, beyond which motion hides the difference
MEMORY, LONG_MEMORY = 6.0, 60.0  # ranges of a link
OFTEN = 0.4  # of those. Wild ranges come back to the true distance, but do not leave for one other
ABOVE_USUAL = 3.0  # times how often the other links do so, which is added: multipath spares none
LEAST_LINKS, MOST = 2, 0.65  # and the share of its links. On a few, it may be multipath
HELD = 3.0  # s. The two radios may pass each other
_CODE = "shared_id"
_REMEDY = "give each radio an id of its own; if each has one, look for what blocks its antenna"


class SharedIds:
    def __init__(self, health: Health, robot_of: Callable[[str], str]) -> None:
        self._health, self._robot_of = health, robot_of
        # For each link, one way: its last distance and the other one, when each was heard, whether
        # the last range came back to the other, how often that happens twice running, lately and
        # in the long run, and the number of its ranges.
        self._links = np.zeros((0, 0, 8))
        self._slots: dict[str, int] = {}
        self._found: dict[str, tuple[str, float]] = {}  # each radio's robot, and when

    def forget(self, radio: str | None = None) -> None:
        """One radio's links, or all."""
        if radio is None:
            self._links, self._slots = self._links[:0, :0], {}
        elif (slot := self._slots.pop(radio, None)) is not None:
            self._links = np.delete(np.delete(self._links, slot, axis=0), slot, axis=1)
            self._slots = {name: place for place, name in enumerate(self._slots)}
            self._found.pop(radio, None)

    def find(self, radios: list[str], ends: Indices, distances: Floats, times: Floats) -> Mask:
        """Which of an epoch's ranges, between (M, 2) `radios`, involve such an id."""
        slots = np.array([self._slots.setdefault(radio, len(self._slots)) for radio in radios])
        self._links = pad(self._links, len(self._slots), axes=2)
        pairs, now = slots[ends], float(times.max(initial=-np.inf))
        links = pairs @ [len(self._slots), 1]
        ordered = np.sort(links)
        if (ordered[1:] != ordered[:-1]).all():
            self._follow(pairs, distances, times)
        else:
            left = np.lexsort((distances, times))
            while len(left):  # each link's ranges in turn
                turn = np.unique(links[left], return_index=True)[1]
                self._follow(pairs[left[turn]], distances[left[turn]], times[left[turn]])
                left = np.delete(left, turn)
        if (self._links[pairs[:, 0], pairs[:, 1], 5] > OFTEN).any():
            self._judge(radios, slots, now)
        if not self._found:
            return np.zeros(len(times), bool)
        shared = ~every(np.array([radio not in self._found for radio in radios])[ends])
        self._health.count("dropped_shared_id", amount=int(shared.sum()))
        return shared

    def report(self, now: float) -> None:
        for radio, (robot, when) in list(self._found.items()):
            cause = (
                f"two radios seem to share the id {radio}: its ranges go back and forth between "
                "two distances, and are dropped"
            )
            self._health.notice(_CODE, robot, cause, _REMEDY)
            if abs(now - when) > HELD:
                del self._found[radio]
                self._health.clear(_CODE, robot)

    def _judge(self, radios: list[str], slots: Indices, now: float) -> None:
        live = self._links[:, :, 2] > now - 2 * LONGEST_GAP
        shares = self._links[:, :, 5] * live
        shares = np.maximum(shares, shares.T)
        worst = int((shares[slots] > OFTEN).sum(axis=1).argmax())
        radio, slot = radios[worst], slots[worst]
        others = live.copy()
        others[slot] = others[:, slot] = False
        lately, habit, count = self._links[others][:, 5:].T
        # A link that has had few ranges may yet turn out to do so.
        usual = np.median(np.maximum(lately, habit + 1 / (count + 1))) if len(count) else 0.0
        split = (shares[slot] > OFTEN + ABOVE_USUAL * usual).sum()
        needed = MOST / 2 if radio in self._found else MOST
        if split >= max(LEAST_LINKS, needed * (live[slot] | live[:, slot]).sum()):
            self._found[radio] = self._robot_of(radio), now

    def _follow(self, pairs: Indices, distances: Floats, times: Floats) -> None:
        where = (pairs[:, 0], pairs[:, 1])
        last, other, heard, other_heard, came_back, share, habit, count = self._links[where].T
        moved = np.abs(distances - last) > APART + FAST * (times - heard)
        gaps = times - other_heard
        back = moved & (np.abs(distances - other) < APART / 2 + FAST * gaps) & (gaps < LONGEST_GAP)
        self._links[where] = np.column_stack(
            [
                distances,
                np.where(moved, last, other),
                times,
                np.where(moved, heard, other_heard),
                np.where(moved, back, came_back),
                share + (back * came_back - share) / MEMORY,
                habit + (back * came_back - habit) / np.minimum(count + 1, LONG_MEMORY),
                count + 1,
            ]
        )
