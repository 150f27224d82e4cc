rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 1500000000
  files:
  - duration:
      nanoseconds: 1500000000
    message_count: 376
    path: bag.mcap
    starting_time:
      nanoseconds_since_epoch: 0
  message_count: 376
  relative_file_paths:
  - bag.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 0
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 30
    topic_metadata:
      name: /r0/ranges
      offered_qos_profiles: ''
      serialization_format: cdr
      type: relkin_ros/msg/Ranges
      type_description_hash: 
        RIHS01_a880866deb579f63455feb82799b6a703486536d20198a6326e9ec103c6be8ce
  - message_count: 30
    topic_metadata:
      name: /r1/ranges
      offered_qos_profiles: ''
      serialization_format: cdr
      type: relkin_ros/msg/Ranges
      type_description_hash: 
        RIHS01_a880866deb579f63455feb82799b6a703486536d20198a6326e9ec103c6be8ce
  - message_count: 30
    topic_metadata:
      name: /r2/ranges
      offered_qos_profiles: ''
      serialization_format: cdr
      type: relkin_ros/msg/Ranges
      type_description_hash: 
        RIHS01_a880866deb579f63455feb82799b6a703486536d20198a6326e9ec103c6be8ce
  - message_count: 30
    topic_metadata:
      name: /r0/imu
      offered_qos_profiles: ''
      serialization_format: cdr
      type: sensor_msgs/msg/Imu
      type_description_hash: 
        RIHS01_7d9a00ff131080897a5ec7e26e315954b8eae3353c3f995c55faf71574000b5b
  - message_count: 30
    topic_metadata:
      name: /r1/imu
      offered_qos_profiles: ''
      serialization_format: cdr
      type: sensor_msgs/msg/Imu
      type_description_hash: 
        RIHS01_7d9a00ff131080897a5ec7e26e315954b8eae3353c3f995c55faf71574000b5b
  - message_count: 30
    topic_metadata:
      name: /r2/imu
      offered_qos_profiles: ''
      serialization_format: cdr
      type: sensor_msgs/msg/Imu
      type_description_hash: 
        RIHS01_7d9a00ff131080897a5ec7e26e315954b8eae3353c3f995c55faf71574000b5b
  - message_count: 30
    topic_metadata:
      name: /r3/imu
      offered_qos_profiles: ''
      serialization_format: cdr
      type: sensor_msgs/msg/Imu
      type_description_hash: 
        RIHS01_7d9a00ff131080897a5ec7e26e315954b8eae3353c3f995c55faf71574000b5b
  - message_count: 30
    topic_metadata:
      name: /r4/imu
      offered_qos_profiles: ''
      serialization_format: cdr
      type: sensor_msgs/msg/Imu
      type_description_hash: 
        RIHS01_7d9a00ff131080897a5ec7e26e315954b8eae3353c3f995c55faf71574000b5b
  - message_count: 30
    topic_metadata:
      name: /r3/ranges
      offered_qos_profiles: ''
      serialization_format: cdr
      type: relkin_ros/msg/Ranges
      type_description_hash: 
        RIHS01_a880866deb579f63455feb82799b6a703486536d20198a6326e9ec103c6be8ce
  - message_count: 30
    topic_metadata:
      name: /r4/ranges
      offered_qos_profiles: ''
      serialization_format: cdr
      type: relkin_ros/msg/Ranges
      type_description_hash: 
        RIHS01_a880866deb579f63455feb82799b6a703486536d20198a6326e9ec103c6be8ce
  - message_count: 76
    topic_metadata:
      name: /truth
      offered_qos_profiles: ''
      serialization_format: cdr
      type: relkin_ros/msg/RelativeKinematics
      type_description_hash: 
        RIHS01_9abbc4d9979392d8c662cfca97fe8dd29d434c29eb3478fb7b0a418abf270a3a
  version: 8
