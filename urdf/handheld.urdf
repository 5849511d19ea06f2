<?xml version="1.0"?>
<!-- A hand-held rig: a camera with an IMU, and a second camera on a gimbal without encoders. -->
<robot name="handheld">
  <link name="camera_optical"/>

  <link name="imu_link"/>
  <joint name="imu_mount" type="fixed">
    <parent link="camera_optical"/>
    <child link="imu_link"/>
    <origin xyz="-0.04 0.02 -0.03" rpy="1.570796 -1.570796 0"/>
  </joint>

  <link name="gimbal_yoke"/>
  <joint name="gimbal_roll" type="revolute">
    <parent link="camera_optical"/>
    <child link="gimbal_yoke"/>
    <origin xyz="0.12 0 -0.02"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1" upper="1" effort="1" velocity="5"/>
  </joint>

  <link name="gimbal_optical"/>
  <joint name="gimbal_pitch" type="revolute">
    <parent link="gimbal_yoke"/>
    <child link="gimbal_optical"/>
    <origin xyz="0 0 0.02"/>
    <axis xyz="1 0 0"/>
    <limit lower="-1" upper="1" effort="1" velocity="5"/>
  </joint>
</robot>
