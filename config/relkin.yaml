# Every parameter, at its default. The nodes and `relkin replay --params` both read this file.
# Copy it and keep the lines that you change. ROS has no empty list: [""] stands for one.
/**:
  ros__parameters:
    # --- The estimate ---
    # The estimator: the fused filter, or one of the paper's closed forms.
    method: "fused"  # fused, algorithm2, algorithm1
    # 2 for robots on a plane, otherwise 3.
    dimension: 3  # 2, 3
    # K, the epochs in the sliding window.
    window_size: 20
    # Epochs a second. Give every node the same value.
    rate: 10.0
    # The ids to accept. Empty: all that are heard.
    robots: [""]
    # The robot that estimates are relative to. Empty: the centroid.
    origin: ""
    # Estimate only origin and this many of the robots nearest to it. 0: all.
    neighbourhood: 0
    # Whether the IMUs share a yaw reference. Without magnetometers it is unknown.
    imu_heading: "shared"  # shared, unknown
    # Starting value of range noise, in m.
    range_std: 0.1
    # Starting value of one accelerometer sample's noise, in m/s^2.
    accel_std: 0.05
    # Seconds that an epoch waits for late data.
    wait: 0.1
    # Seconds without ranges after which a robot is lost.
    lost_after: 2.0

    # --- Live nodes only ---
    # Estimates a second predicted to the present. 0: none.
    prediction_rate: 0.0
    # The unknown jerk that widens predicted covariances, in m/s^3.
    prediction_jerk: 3.0
    # Earlier epochs repeated in each IMU summary, against packet loss.
    accel_repeats: 0
    # The frame that published estimates name in their headers.
    frame_id: "swarm"
    # Messages that each subscription may queue.
    queue_depth: 1000

    # --- Ranges ---
    # Patterns of the range topics, with {robot}, {from}, {to} or *, separated by commas.
    range_topics: "/{robot}/ranges"
    # The preset for reading range messages. auto: chosen by the message's type.
    range_driver: "auto"  # auto, relkin, tiers, dwm1001, decar, nooploop, gtec, pozyx, px4
    # Path to the range, such as nodes[].dis. Empty: the preset.
    range_field: ""
    # Path to the measuring radio's id. Empty: topic or preset.
    from_field: ""
    # Path to the answering radio's id. Empty: topic or preset.
    to_field: ""
    # Path to the range's variance. Empty: the preset.
    variance_field: ""
    # Path to the stamp. Empty: the preset, or header.stamp.
    stamp_field: ""
    # Seconds per unit of a stamp_field that is a plain number.
    stamp_scale: 1.0
    # Metres per unit of range: 0.001 for millimetres.
    range_scale: 1.0
    # Longer ranges are dropped, in m. 0: ten times the swarm's usual range, at least 300 m.
    max_range: 0.0
    # Entries RADIO=ROBOT, or RADIO=ROBOT@X Y Z with the antenna's offset from the IMU in m.
    radios: [""]

    # --- IMUs ---
    # Patterns of the IMU topics, with {robot} or *. Empty: no IMUs.
    imu_topics: "/{robot}/imu"
    # m/s^2 per unit of acceleration: 9.80665 for g.
    accel_scale: 1.0
    # rad/s per unit of angular velocity: 0.0174533 for degrees.
    gyro_scale: 1.0
    # The frame that the IMUs' orientations refer to.
    imu_reference: "enu"  # enu, ned
    # Local gravity, in m/s^2.
    gravity: 9.80665
    # Whether the accelerations still hold gravity. auto: found for each robot.
    imu_gravity: "auto"  # auto, included, removed
    # Entries ROBOT=ROLL PITCH YAW in rad, or *=... for all, where /tf_static does not say.
    imu_mounts: [""]

    # --- Odometry and heights ---
    # Patterns of the odometry topics, with {robot} or *. Empty: no odometry.
    odometry_topics: ""
    # The part of an odometry message that is used.
    odometry_source: "pose"  # pose, twist
    # Patterns of the downward rangefinders' topics, with {robot} or *. Empty: none.
    height_topics: ""
