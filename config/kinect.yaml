# A first-generation Kinect, held over a board that lies level. The colour camera is the reference.
version: 1

cameras:
  rgb:
    frame: kinect
    model: division
    size: [640, 480]
    intrinsics: {f: 525}
    estimate: [intrinsics]
  ir:
    frame: kinect
    xyz: [-0.025, 0, 0]
    model: division
    size: [640, 480]
    intrinsics: {f: 580}
    disparity: {baseline: 0.075, offset: 1090, steps: 8, shift: [-4, -4]}
    estimate: [intrinsics, pose, disparity]

imus:
  accelerometer:
    frame: kinect
    level: board
    accel_scale: 80  # counts for 1 m/s²
    estimate: [rotation, gravity_strength]  # one factor for all three axes

targets:
  board: {type: board, frame: free}
