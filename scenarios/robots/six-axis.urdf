<?xml version="1.0"?>
<!-- A small six-axis arm. Every value is assumed. At zero the upper arm is vertical and the forearm level. -->
<robot name="six-axis">
  <link name="base"/>
  <joint name="waist" type="continuous">
    <parent link="base"/>
    <child link="turret"/>
    <origin xyz="0 0 0.1"/>
    <axis xyz="0 0 1"/>
  </joint>
  <link name="turret">
    <inertial>
      <origin xyz="0 0 0.05"/>
      <mass value="1.5"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.03" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="shoulder" type="continuous">
    <parent link="turret"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0.1"/>
    <axis xyz="0 1 0"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0 0 0.12"/>
      <mass value="1.0"/>
      <inertia ixx="0.012" iyy="0.012" izz="0.002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="elbow" type="continuous">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 0 0.25"/>
    <axis xyz="0 1 0"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0.08 0 0"/>
      <mass value="0.5"/>
      <inertia ixx="0.002" iyy="0.004" izz="0.004" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="roll" type="continuous">
    <parent link="forearm"/>
    <child link="wrist"/>
    <origin xyz="0.16 0 0"/>
    <axis xyz="1 0 0"/>
  </joint>
  <link name="wrist">
    <inertial>
      <origin xyz="0.02 0 0"/>
      <mass value="0.2"/>
      <inertia ixx="0.003" iyy="0.003" izz="0.003" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="pitch" type="continuous">
    <parent link="wrist"/>
    <child link="hand"/>
    <origin xyz="0.05 0 0"/>
    <axis xyz="0 1 0"/>
  </joint>
  <link name="hand">
    <inertial>
      <origin xyz="0.02 0 0"/>
      <mass value="0.15"/>
      <inertia ixx="0.003" iyy="0.003" izz="0.003" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="twist" type="continuous">
    <parent link="hand"/>
    <child link="tool"/>
    <origin xyz="0.04 0 0"/>
    <axis xyz="1 0 0"/>
  </joint>
  <link name="tool">
    <inertial>
      <origin xyz="0.02 0 0.01"/>
      <mass value="0.15"/>
      <inertia ixx="0.005" iyy="0.003" izz="0.003" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
</robot>
