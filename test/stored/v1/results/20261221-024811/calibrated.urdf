<?xml version="1.0" ?>
<!-- The simulated humanoid: a torso on a pedestal, a pan-tilt head with stereo cameras and an IMU, and two
     7-joint arms. With all joints at zero it looks along +x and its arms hang down. -->
<robot name="humanoid">
  <material name="shell">
    <color rgba="0.86 0.87 0.89 1"/>
  </material>
  <material name="joint">
    <color rgba="0.22 0.24 0.28 1"/>
  </material>
  <material name="accent">
    <color rgba="0.10 0.48 0.72 1"/>
  </material>
  <material name="glass">
    <color rgba="0.05 0.06 0.08 1"/>
  </material>
  <link name="base_link"/>
  <joint name="pedestal_joint" type="fixed">
    <parent link="base_link"/>
    <child link="pedestal"/>
    <origin rpy="0 0 0" xyz="0 0 0"/>
  </joint>
  <link name="pedestal">
    <inertial>
      <origin xyz="0 0 0.2"/>
      <mass value="60"/>
      <inertia ixx="2.8125" ixy="0" ixz="0" iyy="2.8125" iyz="0" izz="2.025"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 0.03"/>
      <geometry>
        <cylinder length="0.06" radius="0.32"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 0.03"/>
      <geometry>
        <cylinder length="0.06" radius="0.32"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 0.11"/>
      <geometry>
        <cylinder length="0.1" radius="0.27"/>
      </geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 0.11"/>
      <geometry>
        <cylinder length="0.1" radius="0.27"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 0.175"/>
      <geometry>
        <cylinder length="0.03" radius="0.13"/>
      </geometry>
      <material name="accent"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 0.175"/>
      <geometry>
        <cylinder length="0.03" radius="0.13"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 0.465"/>
      <geometry>
        <cylinder length="0.55" radius="0.1"/>
      </geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 0.465"/>
      <geometry>
        <cylinder length="0.55" radius="0.1"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 0.795"/>
      <geometry>
        <cylinder length="0.11" radius="0.085"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 0.795"/>
      <geometry>
        <cylinder length="0.11" radius="0.085"/>
      </geometry>
    </collision>
  </link>
  <joint name="torso_joint" type="fixed">
    <parent link="pedestal"/>
    <child link="torso"/>
    <origin rpy="0 0 0" xyz="0 0 0.85"/>
  </joint>
  <link name="torso">
    <inertial>
      <origin xyz="0 0 0.24"/>
      <mass value="18"/>
      <inertia ixx="0.3996" ixy="0" ixz="0" iyy="0.3246" iyz="0" izz="0.195"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 0.08"/>
      <geometry>
        <box size="0.16 0.22 0.16"/>
      </geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 0.08"/>
      <geometry>
        <box size="0.16 0.22 0.16"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 0.25"/>
      <geometry>
        <box size="0.20 0.32 0.18"/>
      </geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 0.25"/>
      <geometry>
        <box size="0.20 0.32 0.18"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="1.5707963267948966 0 0" xyz="0 0 0.34"/>
      <geometry>
        <cylinder length="0.32" radius="0.1"/>
      </geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin rpy="1.5707963267948966 0 0" xyz="0 0 0.34"/>
      <geometry>
        <cylinder length="0.32" radius="0.1"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0 0" xyz="0.102 0 0.27"/>
      <geometry>
        <box size="0.004 0.18 0.08"/>
      </geometry>
      <material name="accent"/>
    </visual>
  </link>
  <joint name="head_pan" type="revolute">
    <parent link="torso"/>
    <child link="neck"/>
    <origin rpy="0 0 0.007116922366" xyz="0 0 0.44"/>
    <axis xyz="0 0 1"/>
    <limit effort="15" lower="-1.4" upper="1.4" velocity="2.0"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="neck">
    <inertial>
      <origin xyz="0 0 0.06"/>
      <mass value="0.9"/>
      <inertia ixx="0.001448" ixy="0" ixz="0" iyy="0.001448" iyz="0" izz="0.000735"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 0.06"/>
      <geometry>
        <cylinder length="0.12" radius="0.036"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 0.06"/>
      <geometry>
        <cylinder length="0.12" radius="0.036"/>
      </geometry>
    </collision>
  </link>
  <joint name="head_tilt" type="revolute">
    <parent link="neck"/>
    <child link="head"/>
    <origin rpy="0 0 0" xyz="0 0 0.12"/>
    <axis xyz="0 1 0"/>
    <limit effort="15" lower="-0.6" upper="0.9" velocity="2.0"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="head">
    <inertial>
      <origin xyz="0.01 0 0.08"/>
      <mass value="2.2"/>
      <inertia ixx="0.010927" ixy="0" ixz="0" iyy="0.008287" iyz="0" izz="0.012027"/>
    </inertial>
    <visual>
      <origin rpy="1.5707963267948966 0 0" xyz="0 0 0"/>
      <geometry>
        <cylinder length="0.1" radius="0.04"/>
      </geometry>
      <material name="accent"/>
    </visual>
    <collision>
      <origin rpy="1.5707963267948966 0 0" xyz="0 0 0"/>
      <geometry>
        <cylinder length="0.1" radius="0.04"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0 0" xyz="0.035 0 0.085"/>
      <geometry>
        <box size="0.09 0.20 0.13"/>
      </geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0.035 0 0.085"/>
      <geometry>
        <box size="0.09 0.20 0.13"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="1.5707963267948966 0 0" xyz="-0.01 0 0.085"/>
      <geometry>
        <cylinder length="0.2" radius="0.065"/>
      </geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin rpy="1.5707963267948966 0 0" xyz="-0.01 0 0.085"/>
      <geometry>
        <cylinder length="0.2" radius="0.065"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="1.5707963267948966 0 0" xyz="-0.01 0 0.085"/>
      <geometry>
        <cylinder length="0.208" radius="0.036"/>
      </geometry>
      <material name="accent"/>
    </visual>
    <visual>
      <origin rpy="0 0 0" xyz="0.081 0 0.09"/>
      <geometry>
        <box size="0.002 0.18 0.065"/>
      </geometry>
      <material name="glass"/>
    </visual>
    <visual>
      <origin rpy="0 1.5707963267948966 0" xyz="0.083 0.06 0.09"/>
      <geometry>
        <cylinder length="0.003" radius="0.02"/>
      </geometry>
      <material name="accent"/>
    </visual>
    <visual>
      <origin rpy="0 1.5707963267948966 0" xyz="0.083 -0.06 0.09"/>
      <geometry>
        <cylinder length="0.003" radius="0.02"/>
      </geometry>
      <material name="accent"/>
    </visual>
  </link>
  <joint name="left_camera_joint" type="fixed">
    <parent link="head"/>
    <child link="left_camera"/>
    <origin rpy="-0.012439220972 0.193296511624 0.005328688433" xyz="0.100141730488 0.061555332891 0.091606909435"/>
  </joint>
  <link name="left_camera"/>
  <joint name="left_optical_joint" type="fixed">
    <parent link="left_camera"/>
    <child link="left_optical"/>
    <origin rpy="-1.5707963267948966 0 -1.5707963267948966" xyz="0 0 0"/>
  </joint>
  <link name="left_optical"/>
  <joint name="right_camera_joint" type="fixed">
    <parent link="head"/>
    <child link="right_camera"/>
    <origin rpy="-0.011766294136 0.174313376242 0.002661351925" xyz="0.095873765653 -0.063227561792 0.087894740641"/>
  </joint>
  <link name="right_camera"/>
  <joint name="right_optical_joint" type="fixed">
    <parent link="right_camera"/>
    <child link="right_optical"/>
    <origin rpy="-1.5707963267948966 0 -1.5707963267948966" xyz="0 0 0"/>
  </joint>
  <link name="right_optical"/>
  <joint name="imu_link_joint" type="fixed">
    <parent link="head"/>
    <child link="imu_link"/>
    <origin rpy="-0.00864655153 -0.007304468386 0.00929063779" xyz="0.022939895037 0.001983665873 0.128316367485"/>
  </joint>
  <link name="imu_link"/>
  <joint name="left_arm_1" type="revolute">
    <parent link="torso"/>
    <child link="left_shoulder_yoke"/>
    <origin rpy="0 0.001139187551 0" xyz="0 0.27 0.34"/>
    <axis xyz="0 -1 0"/>
    <limit effort="120" lower="-1.0" upper="2.8" velocity="1.8"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="left_shoulder_yoke">
    <inertial>
      <origin xyz="0 -0.06 0"/>
      <mass value="1.8"/>
      <inertia ixx="0.002715" ixy="0" ixz="0" iyy="0.00243" iyz="0" izz="0.002715"/>
    </inertial>
    <visual>
      <origin rpy="1.5707963267948966 0 0" xyz="0 -0.08 0"/>
      <geometry>
        <cylinder length="0.06" radius="0.05"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="1.5707963267948966 0 0" xyz="0 -0.08 0"/>
      <geometry>
        <cylinder length="0.06" radius="0.05"/>
      </geometry>
    </collision>
  </link>
  <joint name="left_arm_2" type="revolute">
    <parent link="left_shoulder_yoke"/>
    <child link="left_shoulder"/>
    <origin rpy="-0.008777107393 0 0" xyz="0 0 0"/>
    <axis xyz="1 0 0"/>
    <limit effort="120" lower="-0.5" upper="1.9" velocity="1.8"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="left_shoulder">
    <inertial>
      <origin xyz="0 0 -0.03"/>
      <mass value="2.0"/>
      <inertia ixx="0.006283" ixy="0" ixz="0" iyy="0.006283" iyz="0" izz="0.004033"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 0"/>
      <geometry>
        <sphere radius="0.068"/>
      </geometry>
      <material name="accent"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 0"/>
      <geometry>
        <sphere radius="0.068"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 -0.09"/>
      <geometry>
        <cylinder length="0.08" radius="0.042"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 -0.09"/>
      <geometry>
        <cylinder length="0.08" radius="0.042"/>
      </geometry>
    </collision>
  </link>
  <joint name="left_arm_3" type="revolute">
    <parent link="left_shoulder"/>
    <child link="left_upper_arm"/>
    <origin rpy="0 0 0" xyz="0 0 -0.13"/>
    <axis xyz="0 0 -1"/>
    <limit effort="70" lower="-2.0" upper="2.0" velocity="2.2"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="left_upper_arm">
    <inertial>
      <origin xyz="0 0 -0.09"/>
      <mass value="2.0"/>
      <inertia ixx="0.007733" ixy="0" ixz="0" iyy="0.007733" iyz="0" izz="0.002133"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 -0.085"/>
      <geometry>
        <cylinder length="0.17" radius="0.046"/>
      </geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 -0.085"/>
      <geometry>
        <cylinder length="0.17" radius="0.046"/>
      </geometry>
    </collision>
  </link>
  <joint name="left_arm_4" type="revolute">
    <parent link="left_upper_arm"/>
    <child link="left_elbow"/>
    <origin rpy="0 0 0" xyz="0 0 -0.21"/>
    <axis xyz="0 -1 0"/>
    <limit effort="70" lower="-0.1" upper="2.0" velocity="2.2"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="left_elbow">
    <inertial>
      <origin xyz="0 0 -0.03"/>
      <mass value="1.6"/>
      <inertia ixx="0.00408" ixy="0" ixz="0" iyy="0.00408" iyz="0" izz="0.00216"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 0"/>
      <geometry>
        <sphere radius="0.056"/>
      </geometry>
      <material name="accent"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 0"/>
      <geometry>
        <sphere radius="0.056"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 -0.085"/>
      <geometry>
        <cylinder length="0.09" radius="0.035"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 -0.085"/>
      <geometry>
        <cylinder length="0.09" radius="0.035"/>
      </geometry>
    </collision>
  </link>
  <joint name="left_arm_5" type="revolute">
    <parent link="left_elbow"/>
    <child link="left_forearm"/>
    <origin rpy="0 0 0" xyz="0 0 -0.13"/>
    <axis xyz="0 0 -1"/>
    <limit effort="30" lower="-2.8" upper="2.8" velocity="2.6"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="left_forearm">
    <inertial>
      <origin xyz="0 0 -0.08"/>
      <mass value="1.3"/>
      <inertia ixx="0.003662" ixy="0" ixz="0" iyy="0.003662" iyz="0" izz="0.001062"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 -0.075"/>
      <geometry>
        <cylinder length="0.15" radius="0.039"/>
      </geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 -0.075"/>
      <geometry>
        <cylinder length="0.15" radius="0.039"/>
      </geometry>
    </collision>
  </link>
  <joint name="left_arm_6" type="revolute">
    <parent link="left_forearm"/>
    <child link="left_wrist_yoke"/>
    <origin rpy="0 0 0" xyz="0 0 -0.18"/>
    <axis xyz="0 -1 0"/>
    <limit effort="30" lower="-1.4" upper="1.4" velocity="2.6"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="left_wrist_yoke">
    <inertial>
      <origin xyz="0 0 -0.015"/>
      <mass value="0.9"/>
      <inertia ixx="0.001118" ixy="0" ixz="0" iyy="0.001118" iyz="0" izz="0.000735"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 0"/>
      <geometry>
        <sphere radius="0.044"/>
      </geometry>
      <material name="accent"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 0"/>
      <geometry>
        <sphere radius="0.044"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 -0.055"/>
      <geometry>
        <cylinder length="0.05" radius="0.028"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 -0.055"/>
      <geometry>
        <cylinder length="0.05" radius="0.028"/>
      </geometry>
    </collision>
  </link>
  <joint name="left_arm_7" type="revolute">
    <parent link="left_wrist_yoke"/>
    <child link="left_wrist"/>
    <origin rpy="0 0 0" xyz="0 0 -0.08"/>
    <axis xyz="0 0 -1"/>
    <limit effort="15" lower="-2.8" upper="2.8" velocity="2.6"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="left_wrist">
    <inertial>
      <origin xyz="-0.01 -0.008 -0.06"/>
      <mass value="1.2"/>
      <inertia ixx="0.00306" ixy="0" ixz="0" iyy="0.0025" iyz="0" izz="0.00106"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 -0.045"/>
      <geometry>
        <box size="0.05 0.088 0.09"/>
      </geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 -0.045"/>
      <geometry>
        <box size="0.05 0.088 0.09"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 1.5707963267948966 0" xyz="0.03 0 -0.045"/>
      <geometry>
        <cylinder length="0.01" radius="0.032"/>
      </geometry>
      <material name="accent"/>
    </visual>
    <collision>
      <origin rpy="0 1.5707963267948966 0" xyz="0.03 0 -0.045"/>
      <geometry>
        <cylinder length="0.01" radius="0.032"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0.3 0" xyz="-0.012 0.031 -0.122"/>
      <geometry>
        <box size="0.018 0.022 0.075"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0.3 0" xyz="-0.012 0.031 -0.122"/>
      <geometry>
        <box size="0.018 0.022 0.075"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0.3 0" xyz="-0.013 0 -0.127"/>
      <geometry>
        <box size="0.018 0.022 0.085"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0.3 0" xyz="-0.013 0 -0.127"/>
      <geometry>
        <box size="0.018 0.022 0.085"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0.3 0" xyz="-0.012 -0.031 -0.122"/>
      <geometry>
        <box size="0.018 0.022 0.075"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0.3 0" xyz="-0.012 -0.031 -0.122"/>
      <geometry>
        <box size="0.018 0.022 0.075"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0.7 0" xyz="-0.042 0.03 -0.065"/>
      <geometry>
        <box size="0.02 0.022 0.065"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0.7 0" xyz="-0.042 0.03 -0.065"/>
      <geometry>
        <box size="0.02 0.022 0.065"/>
      </geometry>
    </collision>
  </link>
  <joint name="right_arm_1" type="revolute">
    <parent link="torso"/>
    <child link="right_shoulder_yoke"/>
    <origin rpy="0 0 0" xyz="0 -0.27 0.34"/>
    <axis xyz="0 -1 0"/>
    <limit effort="120" lower="-1.0" upper="2.8" velocity="1.8"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="right_shoulder_yoke">
    <inertial>
      <origin xyz="0 0.06 0"/>
      <mass value="1.8"/>
      <inertia ixx="0.002715" ixy="0" ixz="0" iyy="0.00243" iyz="0" izz="0.002715"/>
    </inertial>
    <visual>
      <origin rpy="1.5707963267948966 0 0" xyz="0 0.08 0"/>
      <geometry>
        <cylinder length="0.06" radius="0.05"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="1.5707963267948966 0 0" xyz="0 0.08 0"/>
      <geometry>
        <cylinder length="0.06" radius="0.05"/>
      </geometry>
    </collision>
  </link>
  <joint name="right_arm_2" type="revolute">
    <parent link="right_shoulder_yoke"/>
    <child link="right_shoulder"/>
    <origin rpy="0 0 0" xyz="0 0 0"/>
    <axis xyz="-1 0 0"/>
    <limit effort="120" lower="-0.5" upper="1.9" velocity="1.8"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="right_shoulder">
    <inertial>
      <origin xyz="0 0 -0.03"/>
      <mass value="2.0"/>
      <inertia ixx="0.006283" ixy="0" ixz="0" iyy="0.006283" iyz="0" izz="0.004033"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 0"/>
      <geometry>
        <sphere radius="0.068"/>
      </geometry>
      <material name="accent"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 0"/>
      <geometry>
        <sphere radius="0.068"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 -0.09"/>
      <geometry>
        <cylinder length="0.08" radius="0.042"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 -0.09"/>
      <geometry>
        <cylinder length="0.08" radius="0.042"/>
      </geometry>
    </collision>
  </link>
  <joint name="right_arm_3" type="revolute">
    <parent link="right_shoulder"/>
    <child link="right_upper_arm"/>
    <origin rpy="0 0 0" xyz="0 0 -0.13"/>
    <axis xyz="0 0 1"/>
    <limit effort="70" lower="-2.0" upper="2.0" velocity="2.2"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="right_upper_arm">
    <inertial>
      <origin xyz="0 0 -0.09"/>
      <mass value="2.0"/>
      <inertia ixx="0.007733" ixy="0" ixz="0" iyy="0.007733" iyz="0" izz="0.002133"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 -0.085"/>
      <geometry>
        <cylinder length="0.17" radius="0.046"/>
      </geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 -0.085"/>
      <geometry>
        <cylinder length="0.17" radius="0.046"/>
      </geometry>
    </collision>
  </link>
  <joint name="right_arm_4" type="revolute">
    <parent link="right_upper_arm"/>
    <child link="right_elbow"/>
    <origin rpy="0 0 0" xyz="0 0 -0.21"/>
    <axis xyz="0 -1 0"/>
    <limit effort="70" lower="-0.1" upper="2.0" velocity="2.2"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="right_elbow">
    <inertial>
      <origin xyz="0 0 -0.03"/>
      <mass value="1.6"/>
      <inertia ixx="0.00408" ixy="0" ixz="0" iyy="0.00408" iyz="0" izz="0.00216"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 0"/>
      <geometry>
        <sphere radius="0.056"/>
      </geometry>
      <material name="accent"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 0"/>
      <geometry>
        <sphere radius="0.056"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 -0.085"/>
      <geometry>
        <cylinder length="0.09" radius="0.035"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 -0.085"/>
      <geometry>
        <cylinder length="0.09" radius="0.035"/>
      </geometry>
    </collision>
  </link>
  <joint name="right_arm_5" type="revolute">
    <parent link="right_elbow"/>
    <child link="right_forearm"/>
    <origin rpy="0 0 0" xyz="0 0 -0.13"/>
    <axis xyz="0 0 1"/>
    <limit effort="30" lower="-2.8" upper="2.8" velocity="2.6"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="right_forearm">
    <inertial>
      <origin xyz="0 0 -0.08"/>
      <mass value="1.3"/>
      <inertia ixx="0.003662" ixy="0" ixz="0" iyy="0.003662" iyz="0" izz="0.001062"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 -0.075"/>
      <geometry>
        <cylinder length="0.15" radius="0.039"/>
      </geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 -0.075"/>
      <geometry>
        <cylinder length="0.15" radius="0.039"/>
      </geometry>
    </collision>
  </link>
  <joint name="right_arm_6" type="revolute">
    <parent link="right_forearm"/>
    <child link="right_wrist_yoke"/>
    <origin rpy="0 0 0" xyz="0 0 -0.18"/>
    <axis xyz="0 -1 0"/>
    <limit effort="30" lower="-1.4" upper="1.4" velocity="2.6"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="right_wrist_yoke">
    <inertial>
      <origin xyz="0 0 -0.015"/>
      <mass value="0.9"/>
      <inertia ixx="0.001118" ixy="0" ixz="0" iyy="0.001118" iyz="0" izz="0.000735"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 0"/>
      <geometry>
        <sphere radius="0.044"/>
      </geometry>
      <material name="accent"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 0"/>
      <geometry>
        <sphere radius="0.044"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 -0.055"/>
      <geometry>
        <cylinder length="0.05" radius="0.028"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 -0.055"/>
      <geometry>
        <cylinder length="0.05" radius="0.028"/>
      </geometry>
    </collision>
  </link>
  <joint name="right_arm_7" type="revolute">
    <parent link="right_wrist_yoke"/>
    <child link="right_wrist"/>
    <origin rpy="0 0 0" xyz="0 0 -0.08"/>
    <axis xyz="0 0 1"/>
    <limit effort="15" lower="-2.8" upper="2.8" velocity="2.6"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="right_wrist">
    <inertial>
      <origin xyz="-0.01 0.008 -0.06"/>
      <mass value="1.2"/>
      <inertia ixx="0.00306" ixy="0" ixz="0" iyy="0.0025" iyz="0" izz="0.00106"/>
    </inertial>
    <visual>
      <origin rpy="0 0 0" xyz="0 0 -0.045"/>
      <geometry>
        <box size="0.05 0.088 0.09"/>
      </geometry>
      <material name="shell"/>
    </visual>
    <collision>
      <origin rpy="0 0 0" xyz="0 0 -0.045"/>
      <geometry>
        <box size="0.05 0.088 0.09"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 1.5707963267948966 0" xyz="0.03 0 -0.045"/>
      <geometry>
        <cylinder length="0.01" radius="0.032"/>
      </geometry>
      <material name="accent"/>
    </visual>
    <collision>
      <origin rpy="0 1.5707963267948966 0" xyz="0.03 0 -0.045"/>
      <geometry>
        <cylinder length="0.01" radius="0.032"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0.3 0" xyz="-0.012 0.031 -0.122"/>
      <geometry>
        <box size="0.018 0.022 0.075"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0.3 0" xyz="-0.012 0.031 -0.122"/>
      <geometry>
        <box size="0.018 0.022 0.075"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0.3 0" xyz="-0.013 0 -0.127"/>
      <geometry>
        <box size="0.018 0.022 0.085"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0.3 0" xyz="-0.013 0 -0.127"/>
      <geometry>
        <box size="0.018 0.022 0.085"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0.3 0" xyz="-0.012 -0.031 -0.122"/>
      <geometry>
        <box size="0.018 0.022 0.075"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0.3 0" xyz="-0.012 -0.031 -0.122"/>
      <geometry>
        <box size="0.018 0.022 0.075"/>
      </geometry>
    </collision>
    <visual>
      <origin rpy="0 0.7 0" xyz="-0.042 -0.03 -0.065"/>
      <geometry>
        <box size="0.02 0.022 0.065"/>
      </geometry>
      <material name="joint"/>
    </visual>
    <collision>
      <origin rpy="0 0.7 0" xyz="-0.042 -0.03 -0.065"/>
      <geometry>
        <box size="0.02 0.022 0.065"/>
      </geometry>
    </collision>
  </link>
  <link name="autocalib_left_marker"/>
  <joint name="autocalib_left_marker_joint" type="fixed"><parent link="left_wrist"/><child link="autocalib_left_marker"/><origin xyz="0.043839599656 -0.002348774357 -0.045755007559" rpy="3.14159265359 1.57079265359 3.14159265359"/></joint>
</robot>
