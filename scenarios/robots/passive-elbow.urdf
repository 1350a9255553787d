<?xml version="1.0"?>
<!-- The level arm of Arai and Tachi: two uniform rods. Masses, lengths and the shoulder's friction are published. -->
<robot name="passive-elbow">
  <link name="base"/>
  <joint name="shoulder" type="continuous">
    <parent link="base"/>
    <child link="upper_arm"/>
    <axis xyz="0 0 1"/>
    <dynamics damping="2.2"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0.15 0 0"/>
      <mass value="2"/>
      <inertia ixx="0" ixy="0" ixz="0" iyy="0.015" iyz="0" izz="0.015"/>
    </inertial>
  </link>
  <joint name="elbow" type="continuous">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0.3 0 0"/>
    <axis xyz="0 0 1"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0.15 0 0"/>
      <mass value="1"/>
      <inertia ixx="0" ixy="0" ixz="0" iyy="0.0075" iyz="0" izz="0.0075"/>
    </inertial>
  </link>
  <joint name="mount" type="fixed">
    <parent link="forearm"/>
    <child link="tip"/>
    <origin xyz="0.3 0 0"/>
  </joint>
  <link name="tip"/>
</robot>
