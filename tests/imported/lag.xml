<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="lag" instantiationToken="lag">
  <CoSimulation modelIdentifier="lag" canGetAndSetFMUState="true" canSerializeFMUState="true"/>
  <ModelVariables>
    <Float64 name="u[1]" valueReference="1" causality="input" start="1 2" unit="N.m"><Dimension start="2"/></Float64>
    <Float64 name="path" valueReference="3" causality="output" unit="N.m"><Dimension start="2"/></Float64>
    <Float64 name="lag.gain" valueReference="5" causality="parameter" variability="fixed" start="3" unit="s-1"/>
    <Float64 name="der(x y)" valueReference="6" causality="output" unit="widgets"><Alias name="context"/></Float64>
    <Float64 name="fault" valueReference="7" causality="parameter" variability="fixed" start="0"/>
    <Int32 name="t" valueReference="8" causality="output"/>
    <Int32 name="step" valueReference="9" causality="input" start="1"/>
    <Boolean name="start" valueReference="10" causality="input" start="true"/>
  </ModelVariables>
  <ModelStructure/>
</fmiModelDescription>
