<?xml version="1.0"?>
<!-- The humanoid for Gazebo Harmonic: bolted down, with ros2_control, sensors and markers.
     Its sensors are a little off their frames, so that there is something to find. -->
<robot name="humanoid" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="share" default="$(find autocalib)"/>
  <xacro:include filename="../humanoid.urdf.xacro"/>

  <link name="world"/>
  <xacro:weld parent="world" child="base_link" xyz="0 0 0"/>

  <xacro:macro name="servo" params="joint">
    <joint name="${joint}">
      <command_interface name="position"/>
      <state_interface name="position"><param name="initial_value">0</param></state_interface>
      <state_interface name="velocity"/>
    </joint>
  </xacro:macro>

  <xacro:macro name="arm_servos" params="side">
    <xacro:servo joint="${side}_arm_1"/>
    <xacro:servo joint="${side}_arm_2"/>
    <xacro:servo joint="${side}_arm_3"/>
    <xacro:servo joint="${side}_arm_4"/>
    <xacro:servo joint="${side}_arm_5"/>
    <xacro:servo joint="${side}_arm_6"/>
    <xacro:servo joint="${side}_arm_7"/>
  </xacro:macro>

  <ros2_control name="humanoid" type="system">
    <hardware><plugin>gz_ros2_control/GazeboSimSystem</plugin></hardware>
    <xacro:servo joint="head_pan"/>
    <xacro:servo joint="head_tilt"/>
    <xacro:arm_servos side="left"/>
    <xacro:arm_servos side="right"/>
  </ros2_control>

  <gazebo>
    <plugin filename="gz_ros2_control-system" name="gz_ros2_control::GazeboSimROS2ControlPlugin">
      <parameters>$(arg share)/config/gazebo_harmonic/controllers.yaml</parameters>
    </plugin>
  </gazebo>

  <!-- A Gazebo camera looks along x, so it hangs on the body frame and only names the optical one. -->
  <xacro:macro name="camera_sensor" params="side error focal">
    <gazebo reference="${side}_camera">
      <sensor name="${side}" type="camera">
        <pose>${error}</pose>
        <topic>${side}/image_raw</topic>
        <gz_frame_id>${side}_optical</gz_frame_id>
        <always_on>true</always_on>
        <update_rate>10</update_rate>
        <camera>
          <horizontal_fov>${2 * atan(404 / focal)}</horizontal_fov>
          <image><width>808</width><height>610</height><format>R8G8B8</format></image>
          <clip><near>0.05</near><far>20</far></clip>
        </camera>
      </sensor>
    </gazebo>
  </xacro:macro>
  <xacro:camera_sensor side="left" error="0.002 -0.003 0.004 0.010 -0.008 0.012" focal="912"/>
  <xacro:camera_sensor side="right" error="-0.003 0.002 -0.001 -0.006 0.014 -0.009" focal="891"/>

  <gazebo reference="imu_link">
    <sensor name="head_imu" type="imu">
      <pose>0.004 -0.006 0.003 0.012 0.007 -0.015</pose>
      <topic>imu/data_raw</topic>
      <gz_frame_id>imu_link</gz_frame_id>
      <always_on>true</always_on>
      <update_rate>200</update_rate>
    </sensor>
  </gazebo>

  <material name="paper"><color rgba="1 1 1 1"/></material>
  <material name="ink"><color rgba="0 0 0 1"/></material>

  <xacro:macro name="quadrants" params="yaw colour radius:=0.02">
    <visual>
      <origin xyz="0 0 0" rpy="0 0 ${yaw}"/>
      <geometry>
        <mesh filename="file://$(arg share)/urdf/gazebo_harmonic/quadrants.obj" scale="${radius} ${radius} ${radius}"/>
      </geometry>
      <material name="${colour}"/>
    </visual>
  </xacro:macro>

  <xacro:macro name="marker" params="side">
    <xacro:weld parent="${side}_wrist" child="${side}_print" xyz="0.04 0 -0.045" rpy="${along_x}"/>
    <link name="${side}_print">
      <xacro:quadrants yaw="0" colour="ink"/>
      <xacro:quadrants yaw="${pi/2}" colour="paper"/>
    </link>
  </xacro:macro>
  <xacro:marker side="left"/>
  <xacro:marker side="right"/>
</robot>
