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
  # Without these, postures are planned.
  postures:
    - positions: {left_arm_1: 1.82, left_arm_2: 0.67, left_arm_3: 0.8, left_arm_4: 0.59,
                  left_arm_5: 2.11, left_arm_6: -0.62, left_arm_7: -2.67}
    - positions: {left_arm_1: 0.49, left_arm_2: 1.28, left_arm_3: 0.72, left_arm_4: 1.32,
                  left_arm_5: 1.47, left_arm_6: -0.27, left_arm_7: -2.06}
    - positions: {left_arm_1: 2.09, left_arm_2: 1.25, left_arm_3: 1.81, left_arm_4: 1.45,
                  left_arm_5: -2.08, left_arm_6: 1.16, left_arm_7: 1.85}
    - positions: {left_arm_1: 1.08, left_arm_2: 1.5, left_arm_3: 0.9, left_arm_4: 1.93,
                  left_arm_5: -0.86, left_arm_6: 0.04, left_arm_7: 0.71}
    - positions: {left_arm_1: 0.8, left_arm_2: 1, left_arm_3: 1.52, left_arm_4: 1.13,
                  left_arm_5: 1.07, left_arm_6: -0.81, left_arm_7: -2.28}
    - positions: {left_arm_1: 1.21, left_arm_2: 0.82, left_arm_3: 1.2, left_arm_4: 1.28,
                  left_arm_5: 1.74, left_arm_6: 0.14, left_arm_7: -2.44}
    - positions: {left_arm_1: 0.38, left_arm_2: 0.12, left_arm_3: 0.99, left_arm_4: 1.16,
                  left_arm_5: -0.36, left_arm_6: 0.2, left_arm_7: -0.28}
    - positions: {left_arm_1: 2.24, left_arm_2: 0.96, left_arm_3: 1.56, left_arm_4: 1.44,
                  left_arm_5: 0.89, left_arm_6: 0.74, left_arm_7: -1.18}
    - positions: {left_arm_1: 1.63, left_arm_2: 0.6, left_arm_3: 0.47, left_arm_4: 1.62,
                  left_arm_5: 0.97, left_arm_6: 0.36, left_arm_7: -0.57}
    - positions: {left_arm_1: 1.51, left_arm_2: 0.42, left_arm_3: 0.75, left_arm_4: 1.69,
                  left_arm_5: -1.49, left_arm_6: 1.03, left_arm_7: 1.43}
    - positions: {left_arm_1: 0.9, left_arm_2: 0.61, left_arm_3: 1.55, left_arm_4: 1.42,
                  left_arm_5: -0.02, left_arm_6: 0.98, left_arm_7: 0.04}
    - positions: {left_arm_1: 1.74, left_arm_2: 1.02, left_arm_3: 1.42, left_arm_4: 1.55,
                  left_arm_5: -1.21, left_arm_6: 1.21, left_arm_7: 1.34}
    - positions: {left_arm_1: 0.45, left_arm_2: 0.14, left_arm_3: 0.83, left_arm_4: 1.05,
                  left_arm_5: -2.48, left_arm_6: -1.28, left_arm_7: 1.99}
    - positions: {right_arm_1: 0.26, right_arm_2: 0.12, right_arm_3: 0.86, right_arm_4: 0.19,
                  right_arm_5: -0.84, right_arm_6: 1.21, right_arm_7: -0.15}
    - positions: {right_arm_1: 0.57, right_arm_2: 0.04, right_arm_3: -0.42, right_arm_4: 1.01,
                  right_arm_5: 2.11, right_arm_6: 0.52, right_arm_7: -1.45}
    - positions: {right_arm_1: 0.83, right_arm_2: 1.02, right_arm_3: 1.45, right_arm_4: 1.55,
                  right_arm_5: -1.07, right_arm_6: 1, right_arm_7: 0.44}
    - positions: {right_arm_1: 0.53, right_arm_2: 1.01, right_arm_3: 0.87, right_arm_4: 1.36,
                  right_arm_5: 2.06, right_arm_6: -0.85, right_arm_7: -2.66}
    - positions: {right_arm_1: 0.76, right_arm_2: 0.14, right_arm_3: 0.04, right_arm_4: 1.72,
                  right_arm_5: -1.04, right_arm_6: -1.06, right_arm_7: 1.93}
    - positions: {right_arm_1: 2.55, right_arm_2: -0.03, right_arm_3: 1.64, right_arm_4: 1.15,
                  right_arm_5: -1.21, right_arm_6: 0.45, right_arm_7: 0.64}
    - positions: {right_arm_1: 1.82, right_arm_2: 1.18, right_arm_3: 1.1, right_arm_4: 1.79,
                  right_arm_5: -1.75, right_arm_6: -0.7, right_arm_7: 1.76}
    - positions: {right_arm_1: 1.2, right_arm_2: -0.05, right_arm_3: 0.7, right_arm_4: 0.81,
                  right_arm_5: 0.82, right_arm_6: 0.12, right_arm_7: -1.09}
    - positions: {right_arm_1: 1.28, right_arm_2: 0.17, right_arm_3: -1.15, right_arm_4: 0.15,
                  right_arm_5: 2.17, right_arm_6: 1.16, right_arm_7: -0.2}
    - positions: {right_arm_1: 0.6, right_arm_2: 0.29, right_arm_3: -0.22, right_arm_4: 1.8,
                  right_arm_5: -0.54, right_arm_6: 0.86, right_arm_7: 0.42}
    - positions: {right_arm_1: 1.94, right_arm_2: 0.43, right_arm_3: 0.24, right_arm_4: 1.02,
                  right_arm_5: 0.09, right_arm_6: -0.05, right_arm_7: -0.06}
    - positions: {right_arm_1: 0.76, right_arm_2: 0.99, right_arm_3: 0, right_arm_4: 1.69,
                  right_arm_5: 0.89, right_arm_6: 1.15, right_arm_7: -0.77}
    - positions: {right_arm_1: 0.48, right_arm_2: -0.11, right_arm_3: -0.59, right_arm_4: 0.19,
                  right_arm_5: 1.72, right_arm_6: 0.81, right_arm_7: -0.3}
    - positions: {right_arm_1: 1.07, right_arm_2: 0.75, right_arm_3: 0.31, right_arm_4: 0.52,
                  right_arm_5: -1.29, right_arm_6: -1.24, right_arm_7: 2.29}
