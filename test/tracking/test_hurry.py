"""A machine that has no time to spare between epochs."""

from fused_support import Run, small

from relkin_ros.pipeline.records import Frame


def test_searches_that_are_cut_short_find_the_frame_later():
    calm, hurried = (Run(small("wandering_2d", 12.0)) for _ in range(2))
    hurried.pipeline._estimator.demand.has_time = lambda: False
    first, second = (
        next(each.stamp for each in run.follow() if each.frame is Frame.IMU)
        for run in (calm, hurried)
    )
    assert first < second < first + 5
    hurried.go().assert_locked(second + 2, position=0.15)
