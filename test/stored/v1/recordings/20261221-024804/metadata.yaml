rosbag2_bagfile_information:
  version: 5
  storage_identifier: mcap
  starting_time: {nanoseconds_since_epoch: 1003320000000}
  duration: {nanoseconds: 22960000000}
  message_count: 1954
  topics_with_message_count:
  - topic_metadata: {name: /joint_states, type: sensor_msgs/msg/JointState, serialization_format: cdr, offered_qos_profiles: ''}
    message_count: 574
  - topic_metadata: {name: /imu/data_raw, type: sensor_msgs/msg/Imu, serialization_format: cdr, offered_qos_profiles: ''}
    message_count: 1148
  - topic_metadata: {name: /left/camera_info, type: sensor_msgs/msg/CameraInfo, serialization_format: cdr, offered_qos_profiles: "-\
        \ avoid_ros_namespace_conventions: false\n  deadline:\n    nsec: 0\n    sec: 0\n  depth: 100\n  durability:\
        \ 1\n  history: 1\n  lifespan:\n    nsec: 0\n    sec: 0\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    nsec: 0\n    sec: 0\n  reliability: 1\n"}
    message_count: 1
  - topic_metadata: {name: /calibrate/detections/left, type: sensor_msgs/msg/PointCloud2, serialization_format: cdr,
      offered_qos_profiles: ''}
    message_count: 114
  - topic_metadata: {name: /right/camera_info, type: sensor_msgs/msg/CameraInfo, serialization_format: cdr, offered_qos_profiles: "-\
        \ avoid_ros_namespace_conventions: false\n  deadline:\n    nsec: 0\n    sec: 0\n  depth: 100\n  durability:\
        \ 1\n  history: 1\n  lifespan:\n    nsec: 0\n    sec: 0\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    nsec: 0\n    sec: 0\n  reliability: 1\n"}
    message_count: 1
  - topic_metadata: {name: /calibrate/detections/right, type: sensor_msgs/msg/PointCloud2, serialization_format: cdr,
      offered_qos_profiles: ''}
    message_count: 114
  - topic_metadata: {name: /robot_description, type: std_msgs/msg/String, serialization_format: cdr, offered_qos_profiles: "-\
        \ avoid_ros_namespace_conventions: false\n  deadline:\n    nsec: 0\n    sec: 0\n  depth: 100\n  durability:\
        \ 1\n  history: 1\n  lifespan:\n    nsec: 0\n    sec: 0\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    nsec: 0\n    sec: 0\n  reliability: 1\n"}
    message_count: 1
  - topic_metadata: {name: /tf_static, type: tf2_msgs/msg/TFMessage, serialization_format: cdr, offered_qos_profiles: "-\
        \ avoid_ros_namespace_conventions: false\n  deadline:\n    nsec: 0\n    sec: 0\n  depth: 100\n  durability:\
        \ 1\n  history: 1\n  lifespan:\n    nsec: 0\n    sec: 0\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    nsec: 0\n    sec: 0\n  reliability: 1\n"}
    message_count: 1
  compression_format: ''
  compression_mode: ''
  relative_file_paths: [20261221-024804_0.mcap]
  files:
  - path: 20261221-024804_0.mcap
    starting_time: {nanoseconds_since_epoch: 1003320000000}
    duration: {nanoseconds: 22960000000}
    message_count: 1954
  custom_data: {autocalib_version: '1'}
