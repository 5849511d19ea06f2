# The humanoid in Gazebo Harmonic, where lenses do not distort and joints do not sag.
version: 1
robot: ../../urdf/humanoid.urdf.xacro

cameras:
  left:
    frame: left_optical
    topic: left/image_raw
    model: pinhole
    size: [808, 610]
    intrinsics: {fx: 900, fy: 900, cx: 403.5, cy: 304.5}
    estimate: [intrinsics, pose, time_offset]
  right:
    frame: right_optical
    topic: right/image_raw
    model: pinhole
    size: [808, 610]
    intrinsics: {fx: 900, fy: 900, cx: 403.5, cy: 304.5}
    estimate: [intrinsics, pose, time_offset]

imus:
  head_imu:
    frame: imu_link
    topic: imu/data_raw
    estimate: [pose, gyro_bias, gravity, time_offset]

targets:
  left_marker:
    type: marker
    frame: left_wrist
    xyz: [0.04, 0, -0.045]
    rpy: [0, 1.5708, 0]
    radius: 0.02
    estimate: [pose]
  right_marker:
    type: marker
    frame: right_wrist
    xyz: [0.04, 0, -0.045]
    rpy: [0, 1.5708, 0]
    radius: 0.02
    estimate: [pose]

joints:
  "head_*": {estimate: [offset]}
  "*_arm_*": {estimate: [offset]}

controllers:
  head:
    action: head_controller/follow_joint_trajectory
    joints: [head_pan, head_tilt]
  left_arm:
    action: left_arm_controller/follow_joint_trajectory
    joints: [left_arm_1, left_arm_2, left_arm_3, left_arm_4, left_arm_5, left_arm_6, left_arm_7]
  right_arm:
    action: right_arm_controller/follow_joint_trajectory
    joints: [right_arm_1, right_arm_2, right_arm_3, right_arm_4, right_arm_5, right_arm_6, right_arm_7]

motion:
  max_postures: 12
  views: 3
  imu_duration: 10
