# A gimbal without encoders, against a static camera. The board may be anywhere that both cameras see.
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
  board: {type: checkerboard, corners: [9, 6], square_size: 0.04, frame: free}

joints:
  # Readings, if there are any, are only first guesses. What no image could reveal is held.
  "*":
    estimate: [angle, origin]
    priors: {position: 0.03, rotation: 0.17}
