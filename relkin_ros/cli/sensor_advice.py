"""Patterns for a bag's IMUs and aids: guessed from names, and kept if the data bears them out."""

from __future__ import annotations

from typing import Any

from relkin_ros.cli.console import as_arguments, command_line
from relkin_ros.evaluation.check.inspection import Inspection
from relkin_ros.recordings.recording import Recording
from relkin_ros.recordings.sensor_topics import (
    guess_height_topics,
    guess_imu_topics,
    guess_odometry_topics,
)


class SensorAdvice:
    """A pattern of the user's that reads something is left alone."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.patterns: dict[str, Any] = {}
        self.remarks: list[str] = []
        self._refused: dict[str, list[str]] = {"odometry_topics": [], "height_topics": []}

    def revise(self, inspection: Inspection) -> bool:
        """Whether the patterns changed. Only the ranges tell the ids that they should give."""
        recording, survey, before = self._recording, inspection.survey, dict(self.patterns)
        channels, settings = recording.channels, recording.settings
        if channels is None:
            return False
        doubtful_poses = inspection.origins.are_shared and "odometry_topics" in self.patterns
        if doubtful_poses:
            cause = "lie as far apart as the ranges say, like those of motion capture or a map"
            self._refuse("odometry_topics", f"some poses {cause}; if they are the robots' own")
        if inspection.beams_miss_the_floor and "height_topics" in self.patterns:
            remark = "by /tf_static, the rangefinders do not look down; once they do"
            self._refuse("height_topics", remark)

        guesses = {}
        if not survey.imus and settings.imu_topics:
            guesses["imu_topics"] = guess_imu_topics(channels, inspection.robots)
        robots = inspection.robots | survey.imus.keys()
        if doubtful_poses or not survey.odometry:
            refused = ",".join(self._refused["odometry_topics"])
            truth = recording.options.truth_topics
            guesses["odometry_topics"] = guess_odometry_topics(channels, robots, truth, refused)
        if settings.dimension == 3 and not survey.heights and not self._refused["height_topics"]:
            ranges = settings.range_patterns()
            guesses["height_topics"] = guess_height_topics(channels, robots, ranges)
        self.patterns |= {name: pattern for name, pattern in guesses.items() if pattern}
        if survey.odometry and not doubtful_poses and guesses.get("imu_topics", "") is None:
            self.patterns["imu_topics"] = ""  # so that none is waited for
        return self.patterns != before

    def _refuse(self, name: str, remark: str) -> None:
        self._refused[name].append(pattern := self.patterns.pop(name))
        self.remarks.append(f"{remark}, add {command_line(*as_arguments({name: pattern}))}")
