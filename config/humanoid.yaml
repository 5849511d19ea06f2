# The simulated humanoid at full size.
version: 1
robot: ../urdf/humanoid.urdf.xacro

cameras:
  left:
    frame: left_optical
    topic: left/image_raw
    model: division
    size: [1616, 1220]
    intrinsics: {f: 1800, cx: 807.5, cy: 609.5, kappa: 0}
    estimate: [intrinsics, pose, time_offset]
  right:
    frame: right_optical
    topic: right/image_raw
    model: division
    size: [1616, 1220]
    intrinsics: {f: 1800, cx: 807.5, cy: 609.5, kappa: 0}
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
  point_speed: 1.0  # nobody stands beside a simulated robot
  # Without these, postures are planned.
  postures:
    - positions: {left_arm_1: 0.31, left_arm_2: 0.13, left_arm_3: -0.56, left_arm_4: 0.37,
                  left_arm_5: 0.51, left_arm_6: 1.03, left_arm_7: -0.45}
    - positions: {left_arm_1: 0.86, left_arm_2: 0.83, left_arm_3: -1.22, left_arm_4: 0.69,
                  left_arm_5: 1.37, left_arm_6: 1.06, left_arm_7: -0.41}
    - positions: {left_arm_1: 1.65, left_arm_2: 0.13, left_arm_3: -1.07, left_arm_4: 1.32,
                  left_arm_5: 2.56, left_arm_6: 0.8, left_arm_7: -0.97}
    - positions: {left_arm_1: 0.8, left_arm_2: -0.15, left_arm_3: 0.16, left_arm_4: 1.78,
                  left_arm_5: 1.74, left_arm_6: 0.57, left_arm_7: -0.94}
    - positions: {left_arm_1: 2.22, left_arm_2: 0.71, left_arm_3: 1.58, left_arm_4: 1.65,
                  left_arm_5: 1.24, left_arm_6: 0.84, left_arm_7: -1.35}
    - positions: {left_arm_1: 1.06, left_arm_2: 0.56, left_arm_3: 1.54, left_arm_4: 0.04,
                  left_arm_5: 0.51, left_arm_6: 0.86, left_arm_7: -0.29}
    - positions: {left_arm_1: 0.66, left_arm_2: 1.55, left_arm_3: 0.62, left_arm_4: 1.04,
                  left_arm_5: 0.4, left_arm_6: 1.29, left_arm_7: -0.89}
    - positions: {left_arm_1: 2.08, left_arm_2: 0.18, left_arm_3: -1.05, left_arm_4: 0.07,
                  left_arm_5: -0.41, left_arm_6: 1.32, left_arm_7: 0.66}
    - positions: {left_arm_1: 1.64, left_arm_2: -0.02, left_arm_3: -0.13, left_arm_4: -0.04,
                  left_arm_5: 0.11, left_arm_6: 1.32, left_arm_7: -0.26}
    - positions: {left_arm_1: 1.82, left_arm_2: 0.35, left_arm_3: 0.96, left_arm_4: 0.14,
                  left_arm_5: -0.37, left_arm_6: 1.03, left_arm_7: 0.52}
    - positions: {left_arm_1: 1.39, left_arm_2: -0.21, left_arm_3: 0.56, left_arm_4: 0.96,
                  left_arm_5: -1.16, left_arm_6: -0.43, left_arm_7: 1.33}
    - positions: {left_arm_1: 0.71, left_arm_2: -0.14, left_arm_3: 0.05, left_arm_4: 1.89,
                  left_arm_5: -1.64, left_arm_6: 0.5, left_arm_7: 2.03}
    - positions: {left_arm_1: 0.54, left_arm_2: -0.08, left_arm_3: -1.28, left_arm_4: 0.8,
                  left_arm_5: -0.72, left_arm_6: -1.11, left_arm_7: 2.51}
    - positions: {left_arm_1: -0.59, left_arm_2: 1.34, left_arm_3: -0.5, left_arm_4: 1.4,
                  left_arm_5: -2.06, left_arm_6: 0.26, left_arm_7: 1.81}
    - positions: {right_arm_1: 1.56, right_arm_2: 0.44, right_arm_3: 0.8, right_arm_4: 1.57,
                  right_arm_5: -1.4, right_arm_6: 0.58, right_arm_7: 2.06}
    - positions: {right_arm_1: 2.15, right_arm_2: 0.14, right_arm_3: 1.69, right_arm_4: 0.75,
                  right_arm_5: -2.4, right_arm_6: -0.42, right_arm_7: 2.31}
    - positions: {right_arm_1: 1.15, right_arm_2: 0.41, right_arm_3: 0.31, right_arm_4: 1.82,
                  right_arm_5: -1.47, right_arm_6: -1.32, right_arm_7: 1.57}
    - positions: {right_arm_1: 1.11, right_arm_2: 0.23, right_arm_3: -0.73, right_arm_4: 1.12,
                  right_arm_5: -1.65, right_arm_6: -0.33, right_arm_7: 2.01}
    - positions: {right_arm_1: 0.99, right_arm_2: 0.24, right_arm_3: -1.65, right_arm_4: 0.48,
                  right_arm_5: 0.11, right_arm_6: 1.09, right_arm_7: 0.4}
    - positions: {right_arm_1: 0.95, right_arm_2: 0.56, right_arm_3: -1.85, right_arm_4: 0.1,
                  right_arm_5: 0.84, right_arm_6: 0.84, right_arm_7: 0.13}
    - positions: {right_arm_1: 1.04, right_arm_2: 0.51, right_arm_3: -1.42, right_arm_4: 0.43,
                  right_arm_5: 2.04, right_arm_6: 0.81, right_arm_7: 0.16}
    - positions: {right_arm_1: 2.16, right_arm_2: 0.93, right_arm_3: -1.15, right_arm_4: 0.19,
                  right_arm_5: 1.78, right_arm_6: 0.62, right_arm_7: -0.17}
    - positions: {right_arm_1: 1.65, right_arm_2: 0.75, right_arm_3: -0.69, right_arm_4: 0.24,
                  right_arm_5: 1.74, right_arm_6: 1.08, right_arm_7: -0.05}
    - positions: {right_arm_1: 0.95, right_arm_2: -0.04, right_arm_3: 0.84, right_arm_4: 1.54,
                  right_arm_5: 2.04, right_arm_6: -0.55, right_arm_7: -1.48}
    - positions: {right_arm_1: 1.45, right_arm_2: 0.05, right_arm_3: -0.53, right_arm_4: 1.93,
                  right_arm_5: 1.4, right_arm_6: 0.56, right_arm_7: -0.65}
    - positions: {right_arm_1: 0.1, right_arm_2: 0.81, right_arm_3: 0.44, right_arm_4: 1.83,
                  right_arm_5: 0.23, right_arm_6: 1.16, right_arm_7: -0.91}
    - positions: {right_arm_1: 0, right_arm_2: 0.82, right_arm_3: 0.72, right_arm_4: 1.02,
                  right_arm_5: -0.15, right_arm_6: 0.35, right_arm_7: -0.12}
