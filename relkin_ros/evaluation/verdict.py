"""Whether the estimates of a simulated run are as good as its scenario leads one to expect."""

from __future__ import annotations

from relkin_ros.evaluation.scoring import MISSION_SETTLING, Alignment, Scorer
from relkin_ros.pipeline.records import Kinematics
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import MISSIONS, Scenario

SETTLING, SETTLING_SHARE = 15.0, 0.6  # s, or this share of a shorter run, before scoring starts
LEAST_SERVED = 0.9
LARGEST_ERROR = 5.0  # times the noise of one range
LONGEST_WRONG = 2.0  # s for which a mission's estimates may be confidently wrong


def settling_time(scenario: Scenario) -> float:
    longest = MISSION_SETTLING if scenario.motion in MISSIONS else SETTLING
    return min(longest, SETTLING_SHARE * scenario.duration)


def alignment_for(scenario: Scenario, settings: Settings) -> Alignment:
    if settings.method != "fused":
        return Alignment.SHAPE
    if scenario.driven:
        return Alignment.MISSION
    if scenario.motion in MISSIONS:
        # Only `roam` accelerates enough, on every axis, for IMUs alone to give the frame.
        oriented = scenario.imus and (scenario.gyroscope or scenario.orientation != "none")
        locks = (scenario.motion == "roam" and oriented) or (
            scenario.odometry and bool(settings.odometry_topics)
        )
        has_time = settling_time(scenario) >= MISSION_SETTLING
        return Alignment.MISSION if locks and has_time else Alignment.SHAPE
    own_yaws = scenario.random_headings or scenario.orientation != "exact"
    return Alignment.HEADING if own_yaws else Alignment.NONE


class Verdict:
    """Judges the estimates after the stamp `start`."""

    def __init__(self, scenario: Scenario, settings: Settings, start: float) -> None:
        self._settling, self.alignment = settling_time(scenario), alignment_for(scenario, settings)
        self._limit = LARGEST_ERROR * max(scenario.range_std, settings.range_std)
        self._scorer = Scorer(start, alignment=self.alignment, neighbourhood=settings.neighbourhood)
        # A mission that need not find the frame must still not claim a wrong one.
        judged = (scenario.flying or scenario.wheeled) and settings.method == "fused"
        self._claims = Scorer(start, alignment=Alignment.MISSION) if judged else None

    def add(self, estimate: Kinematics, truth: Kinematics) -> None:
        for scorer in filter(None, (self._scorer, self._claims)):
            scorer.add(estimate, truth)

    def figures(self) -> str:
        score = self._scorer.score()
        line = (
            f"After the first {self._settling:g} s: {score.position:.3f} m and "
            f"{score.velocity:.3f} m/s RMS (alignment: {self.alignment.value}), "
            f"{score.served:.0%} of the time served"
        )
        if self._claims:
            claims = self._claims.score()
            line += f", seen {claims.seen:.3f} m" * (claims.attitude_share > 0)
            line += f"; confidently wrong for {claims.confidently_wrong:.1f} s of the whole run"
        return line

    def failure(self) -> str:
        """Empty if all is well."""
        score = self._scorer.score()
        if score.served < LEAST_SERVED:
            frame = " in the imu frame" * (self.alignment is Alignment.MISSION)
            return f"estimates were served{frame} for less than {LEAST_SERVED:.0%} of the time"
        if not score.position <= self._limit:
            return f"the position error is over {self._limit:g} m"
        if self._claims and self._claims.score().confidently_wrong > LONGEST_WRONG:
            return f"the estimates were confidently wrong for more than {LONGEST_WRONG:g} s"
        return ""
