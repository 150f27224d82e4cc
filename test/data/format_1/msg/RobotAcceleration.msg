# One robot's accelerometer over one interval.
# Vectors are in the IMU's reference frame (z up), with gravity taken out.

std_msgs/Header header                    # stamp: the end of the interval
string robot                              # id
float64 duration                          # s, the length of the interval
uint32 samples                            # count of IMU samples in the interval
geometry_msgs/Vector3 mean_acceleration   # m/s^2
geometry_msgs/Vector3 velocity_increment  # m/s, the acceleration integrated once
geometry_msgs/Vector3 position_increment  # m, the acceleration integrated twice
geometry_msgs/Quaternion attitude         # unit quaternion, sensor to reference frame, at the end
geometry_msgs/Vector3 angular_velocity    # rad/s, mean
float64 noise_std                         # m/s^2, observed, of one sample on one axis; 0 means unknown
