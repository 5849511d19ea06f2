# The simulated humanoid at its cheapest, for tests of the live run.
version: 1
robot: ../urdf/humanoid.urdf.xacro

cameras:
  left:
    frame: left_optical
    topic: left/image_raw
    model: division
    size: [404, 304]
    intrinsics: {f: 450, cx: 201.5, cy: 151.5, kappa: 0}
    estimate: [intrinsics, pose, time_offset]
  right:
    frame: right_optical
    topic: right/image_raw
    model: division
    size: [404, 304]
    intrinsics: {f: 450, cx: 201.5, cy: 151.5, kappa: 0}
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
  "*_arm_*": {estimate: [offset, compliance], torque: effort}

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
  views: 3
  point_speed: 1.0  # nobody stands beside a simulated robot
  imu_duration: 4
  # Without these, postures are planned.
  postures:
    - positions: {left_arm_1: 1.82, left_arm_2: 0.67, left_arm_3: 0.8, left_arm_4: 0.59,
                  left_arm_5: 2.11, left_arm_6: -0.62, left_arm_7: -2.67}
    - positions: {left_arm_1: 0.49, left_arm_2: 1.28, left_arm_3: 0.72, left_arm_4: 1.32,
                  left_arm_5: 1.47, left_arm_6: -0.27, left_arm_7: -2.06}
    - positions: {right_arm_1: 0.26, right_arm_2: 0.12, right_arm_3: 0.86, right_arm_4: 0.19,
                  right_arm_5: -0.84, right_arm_6: 1.21, right_arm_7: -0.15}
    - positions: {right_arm_1: 0.57, right_arm_2: 0.04, right_arm_3: -0.42, right_arm_4: 1.01,
                  right_arm_5: 2.11, right_arm_6: 0.52, right_arm_7: -1.45}
