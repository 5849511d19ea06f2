# ros2_control for the humanoid in Gazebo Harmonic.
controller_manager:
  ros__parameters:
    update_rate: 500
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    head_controller:
      type: joint_trajectory_controller/JointTrajectoryController
    left_arm_controller:
      type: joint_trajectory_controller/JointTrajectoryController
    right_arm_controller:
      type: joint_trajectory_controller/JointTrajectoryController

head_controller:
  ros__parameters:
    joints: [head_pan, head_tilt]
    command_interfaces: [position]
    state_interfaces: [position, velocity]

left_arm_controller:
  ros__parameters:
    joints: [left_arm_1, left_arm_2, left_arm_3, left_arm_4, left_arm_5, left_arm_6, left_arm_7]
    command_interfaces: [position]
    state_interfaces: [position, velocity]

right_arm_controller:
  ros__parameters:
    joints: [right_arm_1, right_arm_2, right_arm_3, right_arm_4, right_arm_5, right_arm_6, right_arm_7]
    command_interfaces: [position]
    state_interfaces: [position, velocity]
