"""Whether and how one robot's IMU can be fused, as far as its own samples tell."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.sensors.imu.gravity import SLOW, GravityDirection, GravitySize
from relkin_ros.pipeline.sensors.imu.noise import SampleNoise
from relkin_ros.pipeline.sensors.imu.strapdown import UNTURNED, upright
from relkin_ros.pipeline.sensors.imu.turns import PROBATION, Felt, TurnJudge, Turns, TurnSource
from relkin_ros.pipeline.settings import Settings

# In m/s^2. Drones vibrate by up to 2. Random orientations or values give more than twice that.
LARGEST_NOISE = 4.5
LARGEST_TURN = 0.25  # rad within SLOW on fixed axes, which leaves room for a gyroscope's bias
QUARANTINE = 1.0  # s
# A hard landing looks like nonsense for a moment, and a climb like wrong units. The IMU is left
# out at once, but named only after these seconds.
_BLAME_AFTER = {"imu_nonsense": QUARANTINE + 0.5, "imu_units": 3.0, "imu_no_acceleration": 0.25}
_MISPLACED = ("imu_inverted", "imu_gravity")

FAULTS = {
    "imu_frozen": ("its IMU repeats one sample", "restart or replace the IMU"),
    "imu_no_acceleration": (
        "its IMU gives no acceleration, only zeros",
        "have its driver fill in linear_acceleration; if that is on a topic of its own, "
        "add the topic to imu_topics",
    ),
    "imu_nonsense": ("its IMU gives implausible values", "check its wiring, mount and driver"),
    "imu_units": (
        "its accelerations look like g, not m/s^2",
        "set accel_scale to 9.80665, or imu_gravity to removed if they hold no gravity",
    ),
    "imu_inverted": (
        "gravity points the wrong way in its IMU's reference frame",
        "check imu_reference (enu or ned), or set accel_scale to -1 if the driver's sign is off",
    ),
    "imu_gravity": (
        "its accelerations do not average to gravity",
        "check accel_scale, gravity, and that any orientation has the accelerations' axes",
    ),
    "imu_attitude": (
        "its IMU's orientation contradicts its gyroscope",
        "check the orientation's convention; a driver that has none should set "
        "orientation_covariance[0] to -1",
    ),
    "imu_gyroscope": (
        "its IMU has turned, and now gives neither a gyroscope nor a sound orientation",
        "check its driver, and gyro_scale",
    ),
}
# One scale serves all of an aggregator's IMUs, so it is no remedy for one alone.
_RESCALE = "have its driver give rad/s or, if all IMUs are alike, set gyro_scale to"
DEGREE = math.radians(1)


class Forces(NamedTuple):
    """What one epoch's new accelerometer samples show."""

    unchanged: bool  # all equal to the sample before them
    noise: Sequence[float]  # the sum and the count of their variances
    on_sensor: Sequence[float]  # their mean, on the sensor's last axes
    in_reference: Sequence[float]  # their mean after the reported orientation, if there is one


class ImuMonitor:
    """Each epoch with new samples: `choose_source`, then integrate, then `update`."""

    def __init__(self, robot: str, settings: Settings, health: Health) -> None:
        self.source = TurnSource.NONE
        self.usable = False
        self.oriented = False  # it has a sound orientation
        self.holds_gravity = False
        self.mount: tuple[float, ...] | None = None  # of its axes, while they pass for fixed
        self.lost_track = False  # the strapdown frame could not be carried through this epoch
        self.accel_noise = SampleNoise()
        self._robot, self._settings, self._health = robot, settings, health
        self._judge = TurnJudge()
        self.gyro_noise = self._judge.noise
        self._size, self._direction = GravitySize(settings), GravityDirection(settings, False)
        self._fault = self._size_fault = self._tilt_fault = ""
        self._faulty_for = self._quarantine = self._tilt_doubt = 0.0
        self._turn = [0.0] * 3
        self._has_turned = self._repeats = self._is_stalled = self._was_usable = False
        self._named: dict[str, tuple[str, str]] = {}

    def choose_source(self, turns: Turns, forces_unchanged: bool, elapsed: float) -> None:
        # While an IMU repeats itself its orientation stands still, and then catches up in a jump.
        repeats = forces_unchanged and turns.unchanged and self.accel_noise.was_noisy()
        may_compare, self._repeats = not (repeats or self._repeats), repeats
        felt = Felt(self._size.contradicts_gyroscope, self.accel_noise)
        self.source = self._judge.update(turns, elapsed, may_compare, felt)
        self._has_turned |= turns.has_orientation
        if not self._has_turned:
            kept = math.exp(-elapsed / SLOW)
            self._turn = [kept * a + b for a, b in zip(self._turn, turns.gyroscope, strict=True)]
            self._has_turned = math.hypot(*self._turn) > LARGEST_TURN

    def update(self, turns: Turns, forces: Forces, elapsed: float) -> None:
        judge, given = self._judge, turns.has_orientation
        fault = self._broken(forces, turns.samples, elapsed)
        self._is_stalled = fault == "imu_frozen" and turns.unchanged
        fault = fault or self._misplaced_gravity(turns, forces, elapsed)
        if self.source is TurnSource.NONE and (self._has_turned or judge.gyroscope_fault):
            fault = fault or "imu_gyroscope"
        self.usable = not fault
        self._was_usable |= self.usable
        self.oriented = given and not (judge.orientation_doubt or self._tilt_doubt)
        is_carried = self.source is TurnSource.GYROSCOPE and not self._is_stalled
        self.lost_track = judge.misled or not (self.usable or is_carried)
        self._faulty_for = elapsed + (self._faulty_for if fault == self._fault else 0.0)
        self._fault = fault
        self._report(given)

    def _broken(self, forces: Forces, samples: int, elapsed: float) -> str:
        if not any(forces.on_sensor) and not self._may_read_zero():
            return "imu_no_acceleration"
        if self.accel_noise.is_frozen(forces.unchanged, samples, elapsed):
            return "imu_frozen"
        squares, count = forces.noise
        is_noisy = self.accel_noise.learn(squares, count, elapsed, LARGEST_NOISE)
        self._quarantine = QUARANTINE if is_noisy else max(0.0, self._quarantine - elapsed)
        return "imu_nonsense" if self._quarantine else ""

    def _may_read_zero(self) -> bool:
        """Only a noiseless simulation without gravity does."""
        settings = self._settings
        is_told = settings.imu_gravity == "removed" or not settings.gravity
        is_weightless = is_told or (self._was_usable and not self.holds_gravity)
        return is_weightless and not (self.accel_noise.was_noisy() or self.gyro_noise.was_noisy())

    def _misplaced_gravity(self, turns: Turns, forces: Forces, elapsed: float) -> str:
        """With a gyroscope, a wrong direction costs the orientation only, and not the IMU."""
        given, has_gyroscope = turns.has_orientation, self.source is TurnSource.GYROSCOPE
        was_too_large = self._size_fault == "imu_gravity"
        self._size_fault = self._size.update(forces.on_sensor, turns.gyroscope, elapsed)
        # What a mean gathered during another fault must not count against the orientation.
        just_caught = self._judge.orientation_doubt == PROBATION
        is_spoilt = just_caught or (was_too_large and not self._size_fault)
        if given != self._direction.oriented or is_spoilt:
            self._direction = GravityDirection(self._settings, given)
        fault = self._direction.update(forces.in_reference, elapsed)
        if fault in _MISPLACED and given and has_gyroscope and not self._size_fault:
            self._tilt_fault, self._tilt_doubt = fault, PROBATION
        elif not fault:
            self._tilt_doubt = max(0.0, self._tilt_doubt - elapsed)
        self.mount = None
        if not (fault or self._has_turned):
            included = self._direction.included
            self.mount = upright(self._direction.mean) if included else UNTURNED
        is_aside = self._judge.orientation_doubt or self._tilt_doubt
        if (given and not is_aside) or not (has_gyroscope or self._has_turned):
            self.holds_gravity = self._direction.included
            return fault
        self.holds_gravity = self._size.included
        if has_gyroscope:
            return self._size_fault
        return self._tilt_fault if given and self._tilt_doubt else ""

    def _report(self, given: bool) -> None:
        judge, health, named = self._judge, self._health, {}
        if given and not self.oriented and self._fault != "imu_frozen":
            code = "imu_attitude" if judge.orientation_doubt else self._tilt_fault
            cause, remedy = FAULTS[code]
            named[code] = f"{cause}, so the orientation is set aside", remedy
        if self._fault and self._faulty_for > _BLAME_AFTER.get(self._fault, 0.0):
            cause, remedy = FAULTS[self._fault]
            named[self._fault] = f"{cause}, so it is not fused", remedy
        if judge.gyroscope_fault and not self._is_stalled:
            cause, remedy = self._gyroscope_advice()
            result = "only the orientation is used" if self.usable else "the IMU is not fused"
            named["imu_gyroscope"] = f"its gyroscope {cause}, so {result}", remedy
        for code in self._named.keys() - named.keys():
            health.clear(code, self._robot)
        for code, texts in named.items():
            health.notice(code, self._robot, *texts)
        self._named = named
        health.gauge("accel_noise", self._robot, self.accel_noise.std)
        state = "taken as fixed" if self.source is TurnSource.NONE else "from the gyroscope"
        if given:
            state = "given" if self.oriented else "set aside"
        health.gauge("orientation", self._robot, state)
        if self.usable:
            health.gauge("gravity", self._robot, "included" if self.holds_gravity else "removed")

    def _gyroscope_advice(self) -> tuple[str, str]:
        fault, given = self._judge.gyroscope_fault, self._settings.gyro_scale
        if fault == "frozen":
            return "repeats one sample", "restart or replace the IMU"
        if fault == "implausible":
            remedy = f"check its driver; if it reads degrees a second, {_RESCALE} {DEGREE:.7f}"
            return "gives implausible values", remedy
        wanted = given / self._judge.scale
        is_in_degrees = 0.5 < wanted / DEGREE < 2
        self._health.gauge("fitting_gyro_scale", self._robot, DEGREE if is_in_degrees else wanted)
        if is_in_degrees:
            return "looks like degrees a second", f"{_RESCALE} {DEGREE:.7f}"
        times = f"reads {self._judge.scale:.2g} times its orientation's rate"
        return times, f"{_RESCALE} {wanted:.2g}"
