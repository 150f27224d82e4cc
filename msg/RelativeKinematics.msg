# Where the swarm's members are and how they move, at one instant.

string FRAME_IMU=imu    # the axes of the IMUs' reference frame, mirror image resolved
string FRAME_FREE=free  # the shape is right, but its orientation and handedness are arbitrary

std_msgs/Header header  # stamp: the instant that the values hold for
string method           # fused, algorithm2 or algorithm1; truth from the simulator
uint8 dimension         # 2 or 3
string frame            # one of FRAME_*; or body, on seen_by/ROBOT: that robot's level axes
string origin           # a robot's id, or empty for the centroid of the usable robots
uint64 frame_counter    # count; rises whenever the axes or the origin jump
RobotKinematics[] robots
