"""The fused estimator's mathematics. `tracker.Tracker` is the way in."""
