# A camera above one half of a RoboCup Small Size League field, as the rules of 2008 draw it.
version: 1

cameras:
  overhead:
    frame: field_centre
    xyz: [1.5, 0, 4.0]  # z is the measured height, and stays
    rpy: [3.14159265, 0, -1.57079633]  # straight down, with the goal at the image's top
    model: plumb_bob
    estimate: [x, y, rotation, fx, fy, cx, cy, k1, k2]

targets:
  field:
    type: field
    frame: field_centre
    markings:
      width: 0.01
      lines:
        - [-3.025, 2.025, 3.025, 2.025]
        - [-3.025, -2.025, 3.025, -2.025]
        - [3.025, -2.025, 3.025, 2.025]
        - [0, -2.025, 0, 2.025]
        - [2.525, -0.175, 2.525, 0.175]
      arcs:
        - [0, 0, 0.5, 0, 6.2832]
        - [3.025, 0.175, 0.5, 1.5708, 3.1416]
        - [3.025, -0.175, 0.5, 3.1416, 4.7124]
      # x, y on the field, and roughly u, v in your photograph.
      corners:
        overhead:
          - [3.025, 2.025, 70, 75]
          - [3.025, -2.025, 680, 55]
          - [0, -2.025, 700, 505]
          - [0, 2.025, 80, 520]
