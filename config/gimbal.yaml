# A gimbal with encoders, against a static camera. The board stands still where both cameras see it.
version: 1
robot: ../urdf/gimbal.urdf

cameras:
  static:
    frame: static_optical
    topic: static/image_raw
    model: pinhole
    size: [640, 480]
    intrinsics: {fx: 400, fy: 400, cx: 319.5, cy: 239.5}
  gimbal:
    frame: gimbal_optical
    topic: gimbal/image_raw
    model: pinhole
    size: [640, 480]
    intrinsics: {fx: 400, fy: 400, cx: 319.5, cy: 239.5}
    estimate: [pose]

targets:
  board:
    type: checkerboard
    corners: [9, 6]
    square_size: 0.03
    frame: base_link
    xyz: [0.7, 0, 0.05]
    rpy: [1.3, 0, -1.3]
    estimate: [pose]

joints:
  # What no motion could reveal is held.
  "*":
    estimate: [offset, origin]
    priors: {offset: 0.17, position: 0.03, rotation: 0.17}

controllers:
  gimbal:
    action: gimbal_controller/follow_joint_trajectory
    joints: [pan, tilt]

motion:
  mode: stop_and_go
  margin: 0.005
  views: 27
  postures:
    - positions: {pan: 0, tilt: 0}
