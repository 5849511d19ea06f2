image_width: 404
image_height: 304
camera_name: right
camera_matrix:
  rows: 3
  cols: 3
  data: [445.74129189421404, 0.0, 203.48186847912336, 0.0, 445.74129189421404, 150.01030282683004, 0.0, 0.0, 1.0]
distortion_model: rational_polynomial
distortion_coefficients:
  rows: 1
  cols: 8
  data: [0.0, 0.0, 0.0, 0.0, 0.0, 0.08540172878614309, 0.0, 0.0]
rectification_matrix:
  rows: 3
  cols: 3
  data: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
projection_matrix:
  rows: 3
  cols: 4
  data: [445.74129189421404, 0.0, 203.48186847912336, 0.0, 0.0, 445.74129189421404, 150.01030282683004, 0.0, 0.0,
    0.0, 1.0, 0.0]
