# A NAO on its back looks at checkerboard sandals: 12 joint offsets, 3 camera rotations, 3 terms a board.
version: 1
robot: ../urdf/nao.urdf.xacro
gravity: [-9.81, 0, 0]

cameras:
  bottom:
    frame: CameraBottom_optical_frame
    topic: bottom/image_raw
    model: pinhole
    size: [640, 480]
    intrinsics: {fx: 562.5, fy: 562.5, cx: 319.5, cy: 239.5}
    estimate: [rotation]

targets:
  left_board:
    type: checkerboard
    corners: [6, 4]
    square_size: 0.025
    frame: l_sole
    xyz: [0.17, 0.065, 0]
    rpy: [0, 0, 1.5708]
    estimate: [x, y, yaw]
  right_board:
    type: checkerboard
    corners: [6, 4]
    square_size: 0.025
    frame: r_sole
    xyz: [0.17, -0.065, 0]
    rpy: [0, 0, 1.5708]
    estimate: [x, y, yaw]

joints:
  "?Hip*": {estimate: [offset]}
  "?Knee*": {estimate: [offset]}
  "?Ankle*": {estimate: [offset]}

controllers:
  head:
    action: head_controller/follow_joint_trajectory
    joints: [HeadYaw, HeadPitch]
  legs:
    action: legs_controller/follow_joint_trajectory
    joints: [LHipYawPitch, LHipRoll, LHipPitch, LKneePitch, LAnklePitch, LAnkleRoll,
             RHipRoll, RHipPitch, RKneePitch, RAnklePitch, RAnkleRoll]

motion:
  mode: stop_and_go
  max_postures: 24
  views: 3
  margin: 0.005
  distance: [0.15, 0.6]
  keep_out:
    floor: {size: [0.1, 2, 2], xyz: [-0.125, 0, 0]}
