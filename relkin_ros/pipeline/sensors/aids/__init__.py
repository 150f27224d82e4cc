"""The optional aids: odometry and heights."""
