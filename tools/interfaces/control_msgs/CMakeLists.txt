cmake_minimum_required(VERSION 3.16)
project(control_msgs)

set(dependencies builtin_interfaces std_msgs trajectory_msgs)
foreach(package ament_cmake rosidl_default_generators ${dependencies})
  find_package(${package} REQUIRED)
endforeach()

rosidl_generate_interfaces(${PROJECT_NAME}
  action/FollowJointTrajectory.action
  msg/JointComponentTolerance.msg
  msg/JointTolerance.msg
  DEPENDENCIES ${dependencies})
ament_package()
