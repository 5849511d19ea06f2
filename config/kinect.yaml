# A first-generation Kinect, held over a board that lies level. The colour camera is the reference.
version: 1

cameras:
  rgb:
    frame: kinect
    model: plumb_bob
    size: [640, 480]
    intrinsics: {fx: 525, fy: 525}
    estimate: [fx, fy, cx, cy, k1, k2]
  ir:
    frame: kinect
    xyz: [-0.025, 0, 0]
    model: plumb_bob
    size: [640, 480]
    intrinsics: {fx: 580, fy: 580}
    disparity: {baseline: 0.075, offset: 1090, steps: 8, shift: [-4, -4]}
    estimate: [fx, fy, cx, cy, k1, k2, pose, disparity]

imus:
  accelerometer:
    frame: kinect
    level: board
    accel_scale: 80  # counts for 1 m/s²
    estimate: [rotation, gravity_strength]  # one factor for all three axes

targets:
  board: {type: board, frame: free}
