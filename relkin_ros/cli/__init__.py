"""The `relkin` command. It needs no ROS."""
