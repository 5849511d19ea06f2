image_width: 404
image_height: 304
camera_name: left
camera_matrix:
  rows: 3
  cols: 3
  data: [459.9082097618988, 0.0, 201.38411040355052, 0.0, 459.9082097618988, 147.91421652013076, 0.0, 0.0, 1.0]
distortion_model: rational_polynomial
distortion_coefficients:
  rows: 1
  cols: 8
  data: [0.0, 0.0, 0.0, 0.0, 0.0, -0.05932918800886549, 0.0, 0.0]
rectification_matrix:
  rows: 3
  cols: 3
  data: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
projection_matrix:
  rows: 3
  cols: 4
  data: [459.9082097618988, 0.0, 201.38411040355052, 0.0, 0.0, 459.9082097618988, 147.91421652013076, 0.0, 0.0,
    0.0, 1.0, 0.0]
