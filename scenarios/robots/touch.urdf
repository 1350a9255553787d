<?xml version="1.0"?>
<!-- The three driven joints of a Touch haptic device, with the angle conventions of the HP3J.
     The lengths are assumed. It has no masses, since it serves for kinematics alone. -->
<robot name="touch">
  <link name="base"/>
  <link name="turret"/>
  <link name="upper_arm"/>
  <link name="forearm"/>
  <link name="tip"/>

  <joint name="axis1" type="continuous">
    <parent link="base"/>
    <child link="turret"/>
    <origin xyz="0 0 0"/>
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
    <child link="forearm"/>
    <origin xyz="0 0 0.133"/>
    <axis xyz="0 1 0"/>
  </joint>
  <joint name="gimbal" type="fixed">
    <parent link="forearm"/>
    <child link="tip"/>
    <origin xyz="0.133 0 0"/>
  </joint>
</robot>
