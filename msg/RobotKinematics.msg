# One robot's state relative to the origin. Position, velocity, acceleration and covariance
# are finite when the status is OK or DEGRADED, and NaN otherwise. In 2-D, z is 0.

string STATUS_INITIALIZING=initializing
string STATUS_OK=ok
string STATUS_DEGRADED=degraded
string STATUS_LOST=lost

std_msgs/Header header                  # as in the enclosing message
string id
string status                           # one of STATUS_*; degraded is usable, but coasting or weakly observed
geometry_msgs/Point position            # m
geometry_msgs/Vector3 velocity          # m/s
geometry_msgs/Vector3 acceleration      # m/s^2
float64[81] covariance                  # products of m, m/s and m/s^2; row-major 9x9 over the three vectors above

# The rest is NaN where it is unknown.
geometry_msgs/Quaternion attitude       # unit quaternion, the robot's IMU (without one, its body) to the estimate's frame
geometry_msgs/Vector3 angular_velocity  # rad/s, in the estimate's frame
float64 heading                         # rad about z, from the robot's own IMU reference to the estimate's frame
geometry_msgs/Vector3 accel_bias        # m/s^2, in the IMU's own frame
float64 antenna_delay                   # m that this robot adds to each of its ranges
