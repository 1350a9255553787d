<?xml version="1.0"?>
<!-- A desk arm that small bus servos can lift: a turret and two uniform rods, which hang straight down at
     zero. All values are assumed. -->
<robot name="servo-arm">
  <link name="base"/>
  <joint name="yaw" type="continuous">
    <parent link="base"/>
    <child link="turret"/>
    <axis xyz="0 0 1"/>
    <dynamics damping="0.02"/>
  </joint>
  <link name="turret">
    <inertial>
      <mass value="0.1"/>
      <inertia ixx="4e-5" ixy="0" ixz="0" iyy="4e-5" iyz="0" izz="4e-5"/>
    </inertial>
  </link>
  <joint name="shoulder" type="continuous">
    <parent link="turret"/>
    <child link="upper_arm"/>
    <axis xyz="0 -1 0"/>
    <dynamics damping="0.02"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0 0 -0.06"/>
      <mass value="0.1"/>
      <inertia ixx="1.2e-4" ixy="0" ixz="0" iyy="1.2e-4" iyz="0" izz="0"/>
    </inertial>
  </link>
  <joint name="elbow" type="continuous">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 0 -0.12"/>
    <axis xyz="0 -1 0"/>
    <dynamics damping="0.02"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0 0 -0.06"/>
      <mass value="0.1"/>
      <inertia ixx="1.2e-4" ixy="0" ixz="0" iyy="1.2e-4" iyz="0" izz="0"/>
    </inertial>
  </link>
  <joint name="end" type="fixed">
    <parent link="forearm"/>
    <child link="tip"/>
    <origin xyz="0 0 -0.12"/>
  </joint>
  <link name="tip"/>
</robot>
