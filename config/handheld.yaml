# A camera and an IMU that are waved before a board. The second camera is on a gimbal without encoders.
version: 1
robot: ../urdf/handheld.urdf
cameras:
  camera:
    frame: camera_optical
    topic: camera/image_raw
    model: plumb_bob
    size: [480, 360]
    intrinsics: {fx: 300, fy: 300, cx: 242, cy: 178, k1: -0.1, k2: 0.01}
  gimbal:
    frame: gimbal_optical
    topic: gimbal/image_raw
    model: plumb_bob
    size: [480, 360]
    intrinsics: {fx: 302, fy: 302, cx: 237, cy: 181, k1: -0.1, k2: 0.01}
imus:
  imu: {frame: imu_link, topic: imu/data_raw, estimate: [pose, time_offset, gyro_bias, accel_bias, gravity]}
targets:
  board: {type: checkerboard, frame: free, corners: [7, 6], square_size: 0.06}
joints:
  "gimbal_*": {estimate: [angle]}
run: {duration: 20}
