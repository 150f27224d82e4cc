"""The pipeline's limits, each well above real use."""

MAX_ROBOTS = 256
MAX_LINKS = 2 * MAX_ROBOTS**2
MAX_ID_LENGTH = 64
MAX_WINDOW = 1000
MAX_QUEUE_DEPTH = 100_000
MAX_READINGS_PER_EPOCH = 200_000
MAX_STAMP = 1e11  # s
MAX_RANGE = 1e6  # m
MAX_RANGE_VARIANCE = 1e4  # m^2
MAX_ACCELERATION = 320.0  # m/s^2, the end of a 32 g accelerometer's scale
MAX_ANGULAR_VELOCITY = 100.0  # rad/s
MAX_SPEED = 40.0  # m/s, of odometry
MAX_BODY_RATE = 12.0  # rad/s, likewise
MAX_POSITION = 1e12  # m
MAX_HEIGHT = 100.0  # m
MAX_ANTENNA_OFFSET = 100.0  # m
FORGET_AFTER = 60.0  # s of silence, after which an estimator may forget a robot
