"""The three stages, their settings and their health: no clock, no ROS and no I/O."""
