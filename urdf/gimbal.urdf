<?xml version="1.0"?>
<!-- A two-axis gimbal camera 10 cm below a static one. The axes do not meet, as on most real gimbals. -->
<robot name="gimbal">
  <link name="base_link">
    <visual>
      <origin xyz="-0.04 0 0.1"/>
      <geometry><box size="0.08 0.08 0.04"/></geometry>
    </visual>
    <collision>
      <origin xyz="-0.04 0 0.1"/>
      <geometry><box size="0.08 0.08 0.04"/></geometry>
    </collision>
  </link>

  <joint name="static_mount" type="fixed">
    <parent link="base_link"/>
    <child link="static_optical"/>
    <origin xyz="0.01 0 0.1" rpy="-1.5707963267949 0 -1.5707963267949"/>
  </joint>
  <link name="static_optical"/>

  <joint name="pan" type="revolute">
    <parent link="base_link"/>
    <child link="yoke"/>
    <origin xyz="-0.03 0 0.05"/>
    <axis xyz="0 0 1"/>
    <limit lower="-0.8" upper="0.8" effort="1" velocity="3"/>
  </joint>
  <link name="yoke">
    <visual>
      <geometry><cylinder radius="0.02" length="0.02"/></geometry>
    </visual>
    <collision>
      <geometry><cylinder radius="0.02" length="0.02"/></geometry>
    </collision>
  </link>

  <joint name="tilt" type="revolute">
    <parent link="yoke"/>
    <child link="cradle"/>
    <origin xyz="0.015 0 -0.05"/>
    <axis xyz="0 1 0"/>
    <limit lower="-0.6" upper="0.6" effort="1" velocity="3"/>
  </joint>
  <link name="cradle">
    <visual>
      <geometry><box size="0.04 0.04 0.03"/></geometry>
    </visual>
    <collision>
      <geometry><box size="0.04 0.04 0.03"/></geometry>
    </collision>
  </link>

  <joint name="gimbal_mount" type="fixed">
    <parent link="cradle"/>
    <child link="gimbal_optical"/>
    <origin xyz="0.025 0 0" rpy="-1.5707963267949 0 -1.5707963267949"/>
  </joint>
  <link name="gimbal_optical"/>
</robot>
