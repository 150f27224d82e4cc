"""The example controller for robots that take velocities on their own axes."""
