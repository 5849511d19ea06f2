<?xml version="1.0"?>
<!-- The head and legs of a small humanoid with a NAO's names, lengths and ranges, in simple shapes. -->
<robot name="nao" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <!-- A link with its mass at the middle of one box. -->
  <xacro:macro name="limb" params="name mass xyz size">
    <link name="${name}">
      <inertial>
        <origin xyz="${xyz}"/>
        <mass value="${mass}"/>
        <inertia ixx="${mass / 1000}" iyy="${mass / 1000}" izz="${mass / 1000}" ixy="0" ixz="0" iyz="0"/>
      </inertial>
      <visual>
        <origin xyz="${xyz}"/>
        <geometry><box size="${size}"/></geometry>
      </visual>
      <collision>
        <origin xyz="${xyz}"/>
        <geometry><box size="${size}"/></geometry>
      </collision>
    </link>
  </xacro:macro>

  <xacro:macro name="hinge" params="name parent child axis lower upper xyz:='0 0 0' effort:=3.0 follows:=''">
    <joint name="${name}" type="revolute">
      <parent link="${parent}"/>
      <child link="${child}"/>
      <origin xyz="${xyz}"/>
      <axis xyz="${axis}"/>
      <limit lower="${lower}" upper="${upper}" effort="${effort}" velocity="4"/>
      <xacro:if value="${follows != ''}"><mimic joint="${follows}"/></xacro:if>
    </joint>
  </xacro:macro>

  <xacro:macro name="weld" params="parent child xyz rpy:='0 0 0'">
    <joint name="${child}_joint" type="fixed">
      <parent link="${parent}"/>
      <child link="${child}"/>
      <origin xyz="${xyz}" rpy="${rpy}"/>
    </joint>
    <link name="${child}"/>
  </xacro:macro>

  <!-- y is 1 on the left and -1 on the right. One motor turns both hips about their slanted axes. -->
  <xacro:macro name="leg" params="S s y follows:=''">
    <xacro:hinge name="${S}HipYawPitch" parent="torso" child="${S}Pelvis" xyz="0 ${0.05 * y} -0.085"
                 axis="0 ${sqrt(0.5)} ${-y * sqrt(0.5)}" lower="-1.14" upper="0.74" follows="${follows}"/>
    <link name="${S}Pelvis"/>
    <xacro:hinge name="${S}HipRoll" parent="${S}Pelvis" child="${S}Hip" axis="1 0 0"
                 lower="${0.2 * y - 0.57}" upper="${0.2 * y + 0.57}"/>
    <link name="${S}Hip"/>
    <xacro:hinge name="${S}HipPitch" parent="${S}Hip" child="${S}Thigh" axis="0 1 0" lower="-1.53" upper="0.48"/>
    <xacro:limb name="${S}Thigh" mass="0.39" xyz="0 0 -0.055" size="0.06 0.05 0.06"/>
    <xacro:hinge name="${S}KneePitch" parent="${S}Thigh" child="${S}Tibia" xyz="0 0 -0.1" axis="0 1 0"
                 lower="-0.09" upper="2.11"/>
    <xacro:limb name="${S}Tibia" mass="0.3" xyz="0 0 -0.04" size="0.05 0.05 0.06"/>
    <xacro:hinge name="${S}AnklePitch" parent="${S}Tibia" child="${S}AnklePitch" xyz="0 0 -0.1029" axis="0 1 0"
                 lower="-1.18" upper="0.92"/>
    <xacro:limb name="${S}AnklePitch" mass="0.13" xyz="0 0 0" size="0.03 0.03 0.03"/>
    <xacro:hinge name="${S}AnkleRoll" parent="${S}AnklePitch" child="${s}_ankle" axis="1 0 0"
                 lower="${0.18 * y - 0.57}" upper="${0.18 * y + 0.57}"/>
    <xacro:limb name="${s}_ankle" mass="0.17" xyz="0.02 ${0.005 * y} -0.035" size="0.14 0.07 0.02"/>
    <xacro:weld parent="${s}_ankle" child="${s}_sole" xyz="0 0 -0.04511"/>
  </xacro:macro>

  <xacro:limb name="torso" mass="1.05" xyz="-0.005 0 0.025" size="0.09 0.13 0.13"/>
  <xacro:hinge name="HeadYaw" parent="torso" child="Neck" xyz="0 0 0.1265" axis="0 0 1"
               lower="-2.08" upper="2.08" effort="1.5"/>
  <link name="Neck"/>
  <xacro:hinge name="HeadPitch" parent="Neck" child="Head" axis="0 1 0" lower="-0.67" upper="0.51" effort="1.5"/>
  <xacro:limb name="Head" mass="0.6" xyz="0 0 0.055" size="0.09 0.11 0.08"/>
  <xacro:weld parent="Head" child="CameraBottom_frame" xyz="0.05071 0 0.01774" rpy="0 0.6929 0"/>
  <xacro:weld parent="CameraBottom_frame" child="CameraBottom_optical_frame" xyz="0 0 0"
              rpy="${-pi / 2} 0 ${-pi / 2}"/>
  <xacro:leg S="L" s="l" y="1"/>
  <xacro:leg S="R" s="r" y="-1" follows="LHipYawPitch"/>
</robot>
