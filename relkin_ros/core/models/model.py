"""What every model of a motion or a measurement is given, and what it gives."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from relkin_ros.core.arrays import Floats, Mask, some
from relkin_ros.core.filter.predict import Step
from relkin_ros.core.filter.state import Block, State
from relkin_ros.core.filter.update import Measurement
from relkin_ros.core.models.health import SourceHealth
from relkin_ros.core.models.observations import Observation

SLOW_PERIOD = 0.5  # s between measurements whose errors last longer than that anyway


@dataclass(frozen=True)
class Context:
    observation: Observation
    placed: Mask  # robots that have a position
    aligned: Mask  # and an attitude, so that their own sensors can move them
    health: dict[str, SourceHealth]  # by the model's name
    has_north: bool  # whether the frame has the IMUs' shared north
    has_floor: bool  # and the floor at zero
    persistence: float = 0.0  # the share of the ranges' variance that does not average out
    flat_axis: Floats | None = None  # across which the swarm is too thin for its ranges
    lag_square: float = 0.0  # s², expected of the error in the ranges' ages

    @property
    def slow_period(self) -> float:
        """In whole epochs."""
        return self.observation.epochs_in(SLOW_PERIOD) * self.observation.period

    def repeats(self, memory: float) -> float:
        """How many slow measurements equal one, if their error lasts for `memory` seconds."""
        return max(2 * memory / self.slow_period, 1.0)


class Model:
    name: str
    blocks: tuple[Block, ...] = ()  # estimated while any robot uses the model
    start_noise = 1.0
    sensor = ""  # the part of an observation without which it has no users
    slow = False  # whether it only measures, and once in a slow period

    def users(self, context: Context) -> Mask:
        raise NotImplementedError

    def counted(self, context: Context) -> Mask:
        """Whose measurements are used. The others' are only judged."""
        return context.health[self.name].sound

    def step(self, state: State, context: Context, users: Mask) -> Step | None:
        return None

    def measure(self, state: State, context: Context, users: Mask) -> Measurement | None:
        return None


def in_use(models: Iterable[Model], context: Context) -> dict[Model, Mask]:
    """Each model that has users, and those."""
    observation, found = context.observation, {}
    between = not observation.is_every(SLOW_PERIOD)
    for model in models:
        absent = model.sensor and not some(getattr(observation, model.sensor).present)
        if not (absent or (model.slow and between)) and some(users := model.users(context)):
            found[model] = users
    return found


def blocks_of(models: Iterable[Model]) -> tuple[Block, ...]:
    return tuple(dict.fromkeys(block for model in models for block in model.blocks))


def steps_of(models: dict[Model, Mask], state: State, context: Context) -> list[Step]:
    steps = (model.step(state, context, users) for model, users in models.items())
    return [step for step in steps if step is not None]
