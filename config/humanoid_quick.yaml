# The simulated humanoid for `autocalib demo --quick`: smaller images and fewer postures.
version: 1
robot: ../urdf/humanoid.urdf.xacro

cameras:
  left:
    frame: left_optical
    topic: left/image_raw
    model: division
    size: [808, 610]
    intrinsics: {f: 900, cx: 403.5, cy: 304.5, kappa: 0}
    estimate: [intrinsics, pose, time_offset]
  right:
    frame: right_optical
    topic: right/image_raw
    model: division
    size: [808, 610]
    intrinsics: {f: 900, cx: 403.5, cy: 304.5, kappa: 0}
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
  imu_duration: 10
  # Without these, postures are planned.
  postures:
    - positions: {left_arm_1: 1.25, left_arm_2: 1.2, left_arm_3: 0.39, left_arm_4: 1.18,
                  left_arm_5: -0.76, left_arm_6: 1.32, left_arm_7: 0.67}
    - positions: {left_arm_1: 1.66, left_arm_2: 0.23, left_arm_3: 1.2, left_arm_4: 1.13,
                  left_arm_5: -0.85, left_arm_6: 0.61, left_arm_7: -0.23}
    - positions: {left_arm_1: 1.82, left_arm_2: 1.27, left_arm_3: 0.99, left_arm_4: 1.76,
                  left_arm_5: 0.59, left_arm_6: 0.97, left_arm_7: -1.45}
    - positions: {left_arm_1: 0.85, left_arm_2: -0.05, left_arm_3: -0.19, left_arm_4: 1.69,
                  left_arm_5: 1.86, left_arm_6: 0.84, left_arm_7: -1.88}
    - positions: {left_arm_1: -0.55, left_arm_2: 1.26, left_arm_3: -0.71, left_arm_4: 1.63,
                  left_arm_5: 1.24, left_arm_6: -0.25, left_arm_7: -2.25}
    - positions: {left_arm_1: 1.09, left_arm_2: 1.35, left_arm_3: 0.65, left_arm_4: 1.21,
                  left_arm_5: 0.58, left_arm_6: 0.62, left_arm_7: -0.69}
    - positions: {left_arm_1: 0.69, left_arm_2: 0.41, left_arm_3: -0.15, left_arm_4: 0.35,
                  left_arm_5: 0.88, left_arm_6: 0.35, left_arm_7: -0.43}
    - positions: {left_arm_1: 0.7, left_arm_2: 0.16, left_arm_3: 1.27, left_arm_4: 1.62,
                  left_arm_5: -0.88, left_arm_6: -0.21, left_arm_7: 0.29}
    - positions: {left_arm_1: 1.13, left_arm_2: 0.21, left_arm_3: 1.52, left_arm_4: 0.52,
                  left_arm_5: -1.0, left_arm_6: 0.42, left_arm_7: -0.32}
    - positions: {right_arm_1: 1.17, right_arm_2: 0.4, right_arm_3: -0.4, right_arm_4: 1.59,
                  right_arm_5: -1.14, right_arm_6: -1.07, right_arm_7: 1.36}
    - positions: {right_arm_1: 1.38, right_arm_2: 0.68, right_arm_3: 0.73, right_arm_4: 1.78,
                  right_arm_5: -1.78, right_arm_6: 0.38, right_arm_7: 2.03}
    - positions: {right_arm_1: 1.32, right_arm_2: 0.36, right_arm_3: 1.78, right_arm_4: 0.55,
                  right_arm_5: -0.5, right_arm_6: 1.26, right_arm_7: 0.25}
    - positions: {right_arm_1: -0.08, right_arm_2: 1.55, right_arm_3: 0.43, right_arm_4: 0.54,
                  right_arm_5: 0.1, right_arm_6: 1.1, right_arm_7: -0.56}
    - positions: {right_arm_1: 0.03, right_arm_2: 0.05, right_arm_3: 0.03, right_arm_4: 1.94,
                  right_arm_5: 0.96, right_arm_6: 0.93, right_arm_7: -0.8}
    - positions: {right_arm_1: 0.91, right_arm_2: -0.05, right_arm_3: -0.63, right_arm_4: 0.94,
                  right_arm_5: -0.07, right_arm_6: 0.72, right_arm_7: 0.37}
    - positions: {right_arm_1: 1.21, right_arm_2: 0.28, right_arm_3: 1.49, right_arm_4: 1.73,
                  right_arm_5: -0.91, right_arm_6: 0.12, right_arm_7: -0.39}
    - positions: {right_arm_1: 0.55, right_arm_2: -0.13, right_arm_3: 1.23, right_arm_4: 0.34,
                  right_arm_5: -1.54, right_arm_6: 0.31, right_arm_7: 0.97}
    - positions: {right_arm_1: 0.94, right_arm_2: 0.6, right_arm_3: -0.32, right_arm_4: 0.4,
                  right_arm_5: 1.39, right_arm_6: 0.6, right_arm_7: -0.84}
