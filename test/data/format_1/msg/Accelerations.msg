# Accelerometer summaries. Several aggregators may publish to one topic, each for its own robots.
# A message may repeat earlier intervals, to make up for lost packets.

std_msgs/Header header  # stamp: the end of the newest interval
RobotAcceleration[] robots
