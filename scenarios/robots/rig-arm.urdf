<?xml version="1.0"?>
<!-- The planar two-joint arm of the published rig, 450 mm long, hanging straight down at zero.
     Assumed: two equal links, each with 0.4 kg at its far end. -->
<robot name="rig-arm">
  <link name="base"/>
  <joint name="shoulder" type="continuous">
    <parent link="base"/>
    <child link="upper"/>
    <axis xyz="0 -1 0"/>
  </joint>
  <link name="upper">
    <inertial>
      <origin xyz="0 0 -0.225"/>
      <mass value="0.4"/>
      <inertia ixx="4e-4" ixy="0" ixz="0" iyy="4e-4" iyz="0" izz="4e-4"/>
    </inertial>
  </link>
  <joint name="elbow" type="continuous">
    <parent link="upper"/>
    <child link="lower"/>
    <origin xyz="0 0 -0.225"/>
    <axis xyz="0 -1 0"/>
  </joint>
  <link name="lower">
    <inertial>
      <origin xyz="0 0 -0.225"/>
      <mass value="0.4"/>
      <inertia ixx="4e-4" ixy="0" ixz="0" iyy="4e-4" iyz="0" izz="4e-4"/>
    </inertial>
  </link>
  <joint name="end" type="fixed">
    <parent link="lower"/>
    <child link="tip"/>
    <origin xyz="0 0 -0.225"/>
  </joint>
  <link name="tip"/>
</robot>
