<?xml version="1.0"?>
<!-- A turret, two thin uniform rods and a point mass at the tip. All values are assumed.
     At zero the arm lies along x, and positive shoulder and elbow angles raise it. -->
<robot name="three-axis">
  <link name="base"/>
  <joint name="yaw" type="continuous">
    <parent link="base"/>
    <child link="turret"/>
    <axis xyz="0 0 1"/>
    <dynamics damping="0.5"/>
  </joint>
  <link name="turret">
    <inertial>
      <mass value="1"/>
      <inertia ixx="0.02" ixy="0" ixz="0" iyy="0.02" iyz="0" izz="0.02"/>
    </inertial>
  </link>
  <joint name="shoulder" type="continuous">
    <parent link="turret"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0.2"/>
    <axis xyz="0 -1 0"/>
    <dynamics damping="0.5"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0.15 0 0"/>
      <mass value="2.5"/>
      <inertia ixx="0" ixy="0" ixz="0" iyy="0.01875" iyz="0" izz="0.01875"/>
    </inertial>
  </link>
  <joint name="elbow" type="continuous">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0.3 0 0"/>
    <axis xyz="0 -1 0"/>
    <dynamics damping="0.5"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0.125 0 0"/>
      <mass value="1.5"/>
      <inertia ixx="0" ixy="0" ixz="0" iyy="0.0078125" iyz="0" izz="0.0078125"/>
    </inertial>
  </link>
  <joint name="mount" type="fixed">
    <parent link="forearm"/>
    <child link="tip"/>
    <origin xyz="0.25 0 0"/>
  </joint>
  <link name="tip">
    <inertial>
      <mass value="0.5"/>
      <inertia ixx="0" ixy="0" ixz="0" iyy="0" iyz="0" izz="0"/>
    </inertial>
  </link>
</robot>
