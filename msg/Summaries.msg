# The robots' own sensors over one or more epochs, oldest first: earlier ones make up for lost
# packets. Several aggregators may publish to one topic, each for its own robots.

std_msgs/Header header  # stamp: the end of the newest epoch
float64 duration        # s, the length of each epoch
float64[] stamps        # s, the end of each epoch
uint16[] counts         # the rows of each epoch: one for each robot whose IMU can be fused

# The rest hold one value, vector (x, y, z) or unit quaternion (x, y, z, w) for each row.
# Vectors are in the robot's strapdown frame, which its gyroscope alone carries on.
string[] robots                # ids
uint32[] samples               # count of IMU samples in the epoch
float64[] attitudes            # quaternion, sensor to strapdown frame, at the epoch's end
float64[] starts               # s, when that frame began. It changes when the frame is broken off
float64[] velocity_increments  # m/s, the specific force integrated once
float64[] position_increments  # m, the specific force integrated twice
float64[] gravities            # m/s^2, the gravity that those two hold
float64[] angular_velocities   # rad/s, mean
float64[] orientations         # quaternion, sensor to the IMU's reference (z up), at the end; NaN: none
float64[] accel_stds           # m/s^2, observed, of one sample on one axis; 0 means unknown
float64[] gyro_stds            # rad/s, likewise; NaN where the frame follows no gyroscope

# As in RobotAcceleration: in the reference frame, with gravity taken out. NaN where there is none.
float64[] reference_attitudes            # quaternion, at the last sample
float64[] reference_velocity_increments  # m/s
float64[] reference_position_increments  # m
