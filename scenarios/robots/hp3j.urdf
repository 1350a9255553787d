<?xml version="1.0"?>
<!-- A MOTOMAN-HP3J. At zero the upper arm is vertical and the forearm points along x.
     The lengths are published. The masses and inertias are assumed, so that `link` can move it too.
     The joint ranges belong to the scenario that steers it. -->
<robot name="hp3j">
  <link name="base"/>
  <link name="turret">
    <inertial>
      <origin xyz="0 0 -0.06"/>
      <mass value="4"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.012" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0 0 0.13"/>
      <mass value="3.5"/>
      <inertia ixx="0.025" iyy="0.025" izz="0.005" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <link name="elbow">
    <inertial>
      <origin xyz="0.02 0 0.02"/>
      <mass value="2"/>
      <inertia ixx="0.004" iyy="0.004" izz="0.004" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <link name="forearm">
    <inertial>
      <origin xyz="-0.1 0 0"/>
      <mass value="2"/>
      <inertia ixx="0.002" iyy="0.008" izz="0.008" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <link name="wrist">
    <inertial>
      <origin xyz="0.04 0 0"/>
      <mass value="0.6"/>
      <inertia ixx="0.0005" iyy="0.0008" izz="0.0008" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <link name="flange">
    <inertial>
      <origin xyz="0.1 0 0"/>
      <mass value="0.3"/>
      <inertia ixx="0.0002" iyy="0.0002" izz="0.0002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <link name="tip"/>

  <joint name="axis1" type="continuous">
    <parent link="base"/>
    <child link="turret"/>
    <origin xyz="0 0 0.29"/>
    <axis xyz="0 0 1"/>
  </joint>
  <joint name="axis2" type="continuous">
    <parent link="turret"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 1 0"/>
  </joint>
  <joint name="axis3" type="continuous">
    <parent link="upper_arm"/>
    <child link="elbow"/>
    <origin xyz="0 0 0.26"/>
    <axis xyz="0 1 0"/>
  </joint>
  <joint name="axis4" type="continuous">
    <parent link="elbow"/>
    <child link="forearm"/>
    <origin xyz="0.27 0 0.03"/>
    <axis xyz="1 0 0"/>
  </joint>
  <joint name="axis5" type="continuous">
    <parent link="forearm"/>
    <child link="wrist"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 1 0"/>
  </joint>
  <joint name="axis6" type="continuous">
    <parent link="wrist"/>
    <child link="flange"/>
    <origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/>
  </joint>
  <joint name="tool" type="fixed">
    <parent link="flange"/>
    <child link="tip"/>
    <origin xyz="0.1315 0 0"/>
  </joint>
</robot>
