# The robots' own sensors over one or more epochs, oldest first: earlier ones make up for lost
# packets. Several aggregators may publish to one topic, each for its own robots.

std_msgs/Header header  # stamp: the end of the newest epoch
float64 duration        # s, the length of each epoch
float64[] stamps        # s, the end of each epoch
uint16[] counts         # the rows of each epoch: one for each robot whose sensors give something

# The rest hold one value, vector (x, y, z) or unit quaternion (x, y, z, w) for each row.
string[] robots  # ids

# The IMU: NaN, and no samples, without one that can be fused.
# Vectors are in the robot's strapdown frame, which its gyroscope alone carries on.
uint32[] samples               # count of IMU samples in the epoch
float32[] attitudes            # quaternion, sensor to strapdown frame, at the epoch's end
float64[] starts               # s, when that frame began. It changes when the frame is broken off
float32[] velocity_increments  # m/s, the specific force integrated once
float32[] position_increments  # m, the specific force integrated twice
float32[] gravities            # m/s^2, the gravity that those two hold
float32[] angular_velocities   # rad/s, mean
float32[] orientations         # quaternion, sensor to the IMU's reference (z up), at the end; NaN: none
float32[] accel_stds           # m/s^2, observed, of one sample on one axis; 0 means unknown
float32[] gyro_stds            # rad/s, likewise; NaN where the frame follows no gyroscope

# As in RobotAcceleration: in the reference frame, with gravity taken out. NaN where there is none.
float32[] reference_attitudes            # quaternion, at the last sample
float32[] reference_velocity_increments  # m/s
float32[] reference_position_increments  # m

float32[] mounts  # quaternion, the IMU's axes to the body's (x forward, z up); identity if unknown

# Odometry, from the last pose before the epoch to the last in it. NaN without a new pose.
float32[] odometry_velocities  # m/s, mean, on the body's axes; NaN if a step is set aside
float32[] odometry_rates       # rad/s, likewise
float32[] odometry_spans       # s that those means cover; 0 for the first pose after a gap
float32[] odometry_ages        # s from the middle of that span to the epoch's end
float32[] odometry_attitudes   # quaternion, body to a frame without jumps, at the last pose
float64[] odometry_starts      # s, when that frame began. It changes when the frame is broken off

# The rangefinder. NaN without a sound reading in the epoch.
float32[] heights        # m, mean
float32[] height_ages    # s from the readings' mean time to the epoch's end
uint32[] height_samples  # count of readings in that mean
float32[] height_beams   # direction of a slant range, on the body's axes; NaN for a plain height
