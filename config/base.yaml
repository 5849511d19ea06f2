# A differential drive: its wheels, its laser, and where its motion centre is under a marker set.
version: 1
robot: ../urdf/base.urdf

base:
  frame: base_link
  left_wheel: left_wheel_joint
  right_wheel: right_wheel_joint
  radius: 0.096
  track: 0.42
  estimate: [radius, track]
  topic: cmd_vel
  reach: 0.6
  clearance: 0.5

lasers:
  laser:
    frame: laser_link
    topic: scan
    estimate: [x, y, yaw, time_offset]

# Without motion capture, leave out these two sections.
trackers:
  mocap:
    frame: free
    topics: {markers: markers/pose}
    estimate: [time_offset]

targets:
  markers:
    type: body
    frame: base_link
    xyz: [-0.1, 0.05, 0.3]
    estimate: [x, y, rotation]
