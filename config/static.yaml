# A stereo pair with an IMU, carried over a board that lies level. The left camera is the reference.
version: 1

cameras:
  left:
    frame: rig
    model: plumb_bob
    estimate: [intrinsics]
  right:
    frame: rig
    xyz: [0.2, 0, 0]
    model: plumb_bob
    estimate: [intrinsics, pose]

imus:
  imu:
    frame: rig
    level: board  # record it only in the samples in which the board lies level, face up
    estimate: [rotation]

targets:
  board: {type: checkerboard, corners: [9, 6], square_size: 0.05, frame: free}
