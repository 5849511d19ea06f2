<?xml version="1.0"?>
<!-- The simulated humanoid: a torso on a pedestal, a pan-tilt head with stereo cameras and an IMU, and two
     7-joint arms. With all joints at zero it looks along +x and its arms hang down. -->
<robot name="humanoid" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <material name="shell"><color rgba="0.86 0.87 0.89 1"/></material>
  <material name="joint"><color rgba="0.22 0.24 0.28 1"/></material>
  <material name="accent"><color rgba="0.10 0.48 0.72 1"/></material>
  <material name="glass"><color rgba="0.05 0.06 0.08 1"/></material>

  <xacro:property name="along_x" value="0 ${pi/2} 0"/>
  <xacro:property name="along_y" value="${pi/2} 0 0"/>

  <!-- A shape that is seen; a solid one also collides. Trim that is not solid lies within 5 mm of a solid. -->
  <xacro:macro name="shape" params="xyz rpy colour solid *geometry">
    <visual>
      <origin xyz="${xyz}" rpy="${rpy}"/>
      <geometry><xacro:insert_block name="geometry"/></geometry>
      <material name="${colour}"/>
    </visual>
    <xacro:if value="${solid}">
      <collision>
        <origin xyz="${xyz}" rpy="${rpy}"/>
        <geometry><xacro:insert_block name="geometry"/></geometry>
      </collision>
    </xacro:if>
  </xacro:macro>

  <xacro:macro name="block" params="size xyz colour rpy:='0 0 0' solid:=true">
    <xacro:shape xyz="${xyz}" rpy="${rpy}" colour="${colour}" solid="${solid}"><box size="${size}"/></xacro:shape>
  </xacro:macro>

  <xacro:macro name="tube" params="radius length xyz colour rpy:='0 0 0' solid:=true">
    <xacro:shape xyz="${xyz}" rpy="${rpy}" colour="${colour}" solid="${solid}">
      <cylinder radius="${radius}" length="${length}"/>
    </xacro:shape>
  </xacro:macro>

  <xacro:macro name="ball" params="radius colour xyz:='0 0 0'">
    <xacro:shape xyz="${xyz}" rpy="0 0 0" colour="${colour}" solid="true"><sphere radius="${radius}"/></xacro:shape>
  </xacro:macro>

  <!-- The inertia of an even box with the sides x, y and z. -->
  <xacro:macro name="body" params="mass centre x y z">
    <inertial>
      <origin xyz="${centre}"/>
      <mass value="${mass}"/>
      <inertia ixx="${round(mass * (y*y + z*z) / 12, 6)}" iyy="${round(mass * (x*x + z*z) / 12, 6)}"
               izz="${round(mass * (x*x + y*y) / 12, 6)}" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </xacro:macro>

  <xacro:macro name="hinge" params="name parent child xyz axis lower upper effort velocity">
    <joint name="${name}" type="revolute">
      <parent link="${parent}"/>
      <child link="${child}"/>
      <origin xyz="${xyz}" rpy="0 0 0"/>
      <axis xyz="${axis}"/>
      <limit lower="${lower}" upper="${upper}" effort="${effort}" velocity="${velocity}"/>
      <dynamics damping="0.1"/>
    </joint>
  </xacro:macro>

  <xacro:macro name="weld" params="parent child xyz rpy:='0 0 0'">
    <joint name="${child}_joint" type="fixed">
      <parent link="${parent}"/>
      <child link="${child}"/>
      <origin xyz="${xyz}" rpy="${rpy}"/>
    </joint>
  </xacro:macro>

  <link name="base_link"/>

  <xacro:weld parent="base_link" child="pedestal" xyz="0 0 0"/>
  <link name="pedestal">
    <xacro:body mass="60" centre="0 0 0.2" x="0.45" y="0.45" z="0.6"/>
    <xacro:tube radius="0.32" length="0.06" xyz="0 0 0.03" colour="joint"/>
    <xacro:tube radius="0.27" length="0.10" xyz="0 0 0.11" colour="shell"/>
    <xacro:tube radius="0.13" length="0.03" xyz="0 0 0.175" colour="accent"/>
    <xacro:tube radius="0.10" length="0.55" xyz="0 0 0.465" colour="shell"/>
    <xacro:tube radius="0.085" length="0.11" xyz="0 0 0.795" colour="joint"/>
  </link>

  <xacro:weld parent="pedestal" child="torso" xyz="0 0 0.85"/>
  <link name="torso">
    <xacro:body mass="18" centre="0 0 0.24" x="0.2" y="0.3" z="0.42"/>
    <xacro:block size="0.16 0.22 0.16" xyz="0 0 0.08" colour="shell"/>
    <xacro:block size="0.20 0.32 0.18" xyz="0 0 0.25" colour="shell"/>
    <xacro:tube radius="0.10" length="0.32" xyz="0 0 0.34" rpy="${along_y}" colour="shell"/>
    <xacro:block size="0.004 0.18 0.08" xyz="0.102 0 0.27" colour="accent" solid="false"/>
  </link>

  <xacro:hinge name="head_pan" parent="torso" child="neck" xyz="0 0 0.44" axis="0 0 1"
               lower="-1.4" upper="1.4" effort="15" velocity="2.0"/>
  <link name="neck">
    <xacro:body mass="0.9" centre="0 0 0.06" x="0.07" y="0.07" z="0.12"/>
    <xacro:tube radius="0.036" length="0.12" xyz="0 0 0.06" colour="joint"/>
  </link>

  <xacro:hinge name="head_tilt" parent="neck" child="head" xyz="0 0 0.12" axis="0 1 0"
               lower="-0.6" upper="0.9" effort="15" velocity="2.0"/>
  <link name="head">
    <xacro:body mass="2.2" centre="0.01 0 0.08" x="0.16" y="0.2" z="0.14"/>
    <xacro:tube radius="0.04" length="0.10" xyz="0 0 0" rpy="${along_y}" colour="accent"/>
    <xacro:block size="0.09 0.20 0.13" xyz="0.035 0 0.085" colour="shell"/>
    <xacro:tube radius="0.065" length="0.20" xyz="-0.01 0 0.085" rpy="${along_y}" colour="shell"/>
    <xacro:tube radius="0.036" length="0.208" xyz="-0.01 0 0.085" rpy="${along_y}" colour="accent" solid="false"/>
    <xacro:block size="0.002 0.18 0.065" xyz="0.081 0 0.09" colour="glass" solid="false"/>
    <xacro:tube radius="0.02" length="0.003" xyz="0.083 0.06 0.09" rpy="${along_x}" colour="accent" solid="false"/>
    <xacro:tube radius="0.02" length="0.003" xyz="0.083 -0.06 0.09" rpy="${along_x}" colour="accent" solid="false"/>
  </link>

  <!-- Each camera has a body frame (x forward), pitched 10 degrees down, and an optical frame (z forward). -->
  <xacro:macro name="camera" params="side y">
    <xacro:weld parent="head" child="${side}_camera" xyz="0.10 ${y} 0.09" rpy="0 ${radians(10)} 0"/>
    <link name="${side}_camera"/>
    <xacro:weld parent="${side}_camera" child="${side}_optical" xyz="0 0 0" rpy="${-pi/2} 0 ${-pi/2}"/>
    <link name="${side}_optical"/>
  </xacro:macro>
  <xacro:camera side="left" y="0.06"/>
  <xacro:camera side="right" y="-0.06"/>

  <xacro:weld parent="head" child="imu_link" xyz="0.02 0 0.13"/>
  <link name="imu_link"/>

  <!-- `out` is +1 on the left and -1 on the right, so that equal angles give mirrored postures. -->
  <xacro:macro name="arm" params="side out">
    <xacro:hinge name="${side}_arm_1" parent="torso" child="${side}_shoulder_yoke" xyz="0 ${out*0.27} 0.34"
                 axis="0 -1 0" lower="-1.0" upper="2.8" effort="120" velocity="1.8"/>
    <link name="${side}_shoulder_yoke">
      <xacro:body mass="1.8" centre="0 ${-out*0.06} 0" x="0.09" y="0.1" z="0.09"/>
      <xacro:tube radius="0.05" length="0.06" xyz="0 ${-out*0.08} 0" rpy="${along_y}" colour="joint"/>
    </link>

    <xacro:hinge name="${side}_arm_2" parent="${side}_shoulder_yoke" child="${side}_shoulder" xyz="0 0 0"
                 axis="${out} 0 0" lower="-0.5" upper="1.9" effort="120" velocity="1.8"/>
    <link name="${side}_shoulder">
      <xacro:body mass="2.0" centre="0 0 -0.03" x="0.11" y="0.11" z="0.16"/>
      <xacro:ball radius="0.068" colour="accent"/>
      <xacro:tube radius="0.042" length="0.08" xyz="0 0 -0.09" colour="joint"/>
    </link>

    <xacro:hinge name="${side}_arm_3" parent="${side}_shoulder" child="${side}_upper_arm" xyz="0 0 -0.13"
                 axis="0 0 ${-out}" lower="-2.0" upper="2.0" effort="70" velocity="2.2"/>
    <link name="${side}_upper_arm">
      <xacro:body mass="2.0" centre="0 0 -0.09" x="0.08" y="0.08" z="0.2"/>
      <xacro:tube radius="0.046" length="0.17" xyz="0 0 -0.085" colour="shell"/>
    </link>

    <xacro:hinge name="${side}_arm_4" parent="${side}_upper_arm" child="${side}_elbow" xyz="0 0 -0.21"
                 axis="0 -1 0" lower="-0.1" upper="2.0" effort="70" velocity="2.2"/>
    <link name="${side}_elbow">
      <xacro:body mass="1.6" centre="0 0 -0.03" x="0.09" y="0.09" z="0.15"/>
      <xacro:ball radius="0.056" colour="accent"/>
      <xacro:tube radius="0.035" length="0.09" xyz="0 0 -0.085" colour="joint"/>
    </link>

    <xacro:hinge name="${side}_arm_5" parent="${side}_elbow" child="${side}_forearm" xyz="0 0 -0.13"
                 axis="0 0 ${-out}" lower="-2.8" upper="2.8" effort="30" velocity="2.6"/>
    <link name="${side}_forearm">
      <xacro:body mass="1.3" centre="0 0 -0.08" x="0.07" y="0.07" z="0.17"/>
      <xacro:tube radius="0.039" length="0.15" xyz="0 0 -0.075" colour="shell"/>
    </link>

    <xacro:hinge name="${side}_arm_6" parent="${side}_forearm" child="${side}_wrist_yoke" xyz="0 0 -0.18"
                 axis="0 -1 0" lower="-1.4" upper="1.4" effort="30" velocity="2.6"/>
    <link name="${side}_wrist_yoke">
      <xacro:body mass="0.9" centre="0 0 -0.015" x="0.07" y="0.07" z="0.1"/>
      <xacro:ball radius="0.044" colour="accent"/>
      <xacro:tube radius="0.028" length="0.05" xyz="0 0 -0.055" colour="joint"/>
    </link>

    <!-- The marker sits on the pad on the wrist's +x side; the config says where. -->
    <xacro:hinge name="${side}_arm_7" parent="${side}_wrist_yoke" child="${side}_wrist" xyz="0 0 -0.08"
                 axis="0 0 ${-out}" lower="-2.8" upper="2.8" effort="15" velocity="2.6"/>
    <link name="${side}_wrist">
      <xacro:body mass="1.2" centre="-0.01 ${-out*0.008} -0.06" x="0.05" y="0.09" z="0.15"/>
      <xacro:block size="0.05 0.088 0.09" xyz="0 0 -0.045" colour="shell"/>
      <xacro:tube radius="0.032" length="0.01" xyz="0.03 0 -0.045" rpy="${along_x}" colour="accent"/>
      <xacro:block size="0.018 0.022 0.075" xyz="-0.012 0.031 -0.122" rpy="0 0.3 0" colour="joint"/>
      <xacro:block size="0.018 0.022 0.085" xyz="-0.013 0 -0.127" rpy="0 0.3 0" colour="joint"/>
      <xacro:block size="0.018 0.022 0.075" xyz="-0.012 -0.031 -0.122" rpy="0 0.3 0" colour="joint"/>
      <xacro:block size="0.02 0.022 0.065" xyz="-0.042 ${out*0.03} -0.065" rpy="0 0.7 0" colour="joint"/>
    </link>
  </xacro:macro>
  <xacro:arm side="left" out="1"/>
  <xacro:arm side="right" out="-1"/>
</robot>
