<?xml version="1.0"?>
<!-- A differential drive of a service robot's size, with a laser at its front. -->
<robot name="base">
  <link name="base_link">
    <visual>
      <origin xyz="0 0 0.14"/>
      <geometry><cylinder radius="0.19" length="0.2"/></geometry>
    </visual>
  </link>

  <joint name="left_wheel_joint" type="continuous">
    <parent link="base_link"/>
    <child link="left_wheel"/>
    <origin xyz="0 0.21 0.096"/>
    <axis xyz="0 1 0"/>
  </joint>
  <link name="left_wheel">
    <visual>
      <origin rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.096" length="0.03"/></geometry>
    </visual>
  </link>

  <joint name="right_wheel_joint" type="continuous">
    <parent link="base_link"/>
    <child link="right_wheel"/>
    <origin xyz="0 -0.21 0.096"/>
    <axis xyz="0 1 0"/>
  </joint>
  <link name="right_wheel">
    <visual>
      <origin rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.096" length="0.03"/></geometry>
    </visual>
  </link>

  <joint name="laser_joint" type="fixed">
    <parent link="base_link"/>
    <child link="laser_link"/>
    <origin xyz="0.08 0 0.27"/>
  </joint>
  <link name="laser_link">
    <visual>
      <geometry><cylinder radius="0.03" length="0.06"/></geometry>
    </visual>
  </link>
</robot>
