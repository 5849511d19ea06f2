# calibrated origin = nominal · correction
# Apply with: autocalib export urdf THIS_FILE --robot URDF -o OUT
version: 1

joints:
  head_pan:
    nominal: {xyz: [0.0, 0.0, 0.44], rpy: [0.0, 0.0, 0.0]}
    correction: {xyz: [0.0, 0.0, 0.0], rpy: [0.0, 0.0, 0.007116922366]}
  left_camera_joint:
    nominal: {xyz: [0.1, 0.06, 0.09], rpy: [0.0, 0.174532925199, 0.0]}
    correction:
      xyz: [-0.000139459612, 0.001555332891, 0.001607108111]
      rpy: [-0.013364696715, 0.018766006294, 0.005230368711]
  right_camera_joint:
    nominal: {xyz: [0.1, -0.06, 0.09], rpy: [0.0, 0.174532925199, 0.0]}
    correction:
      xyz: [-0.003697973124, -0.003227561792, -0.002789788814]
      rpy: [-0.01222843253, -0.00021894332, 0.002621021378]
  imu_link_joint:
    nominal: {xyz: [0.02, 0.0, 0.13], rpy: [0.0, 0.0, 0.0]}
    correction:
      xyz: [0.002939895037, 0.001983665873, -0.001683632515]
      rpy: [-0.00864655153, -0.007304468386, 0.00929063779]
  left_arm_1:
    nominal: {xyz: [0.0, 0.27, 0.34], rpy: [0.0, 0.0, 0.0]}
    correction: {xyz: [0.0, 0.0, 0.0], rpy: [0.0, 0.001139187551, 0.0]}
  left_arm_2:
    nominal: {xyz: [0.0, 0.0, 0.0], rpy: [0.0, 0.0, 0.0]}
    correction: {xyz: [0.0, 0.0, 0.0], rpy: [-0.008777107393, 0.0, 0.0]}

frames:
  autocalib_left_marker:
    parent: left_wrist
    xyz: [0.043839599656, -0.002348774357, -0.045755007559]
    rpy: [-3.14159265359, 1.57079265359, -3.14159265359]
