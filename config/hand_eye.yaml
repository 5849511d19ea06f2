# A camera on an arm whose controller reports the hand's pose. No URDF and no joint angles are needed.
version: 1

trackers:
  # The arm's controller: the hand in the arm's base.
  arm:
    frame: base
    topics: {hand: tool_pose}
  # Whatever finds the camera's pose: here the tracker is the board, and it sees the camera.
  board:
    frame: base
    topics: {camera: camera_pose}
    estimate: [pose, time_offset]

targets:
  hand: {type: body, frame: free, given_by: arm}
  camera: {type: body, frame: hand, estimate: [pose]}
