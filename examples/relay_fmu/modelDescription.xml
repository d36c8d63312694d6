<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="relay" guid="gym-gensync-example-relay"
    description="An automatic synchronizer with raise and lower contacts">
  <CoSimulation modelIdentifier="relay" canHandleVariableCommunicationStepSize="true"
      canNotUseMemoryManagementFunctions="true">
    <SourceFiles>
      <File name="relay.c"/>
      <File name="fmi2.c"/>
    </SourceFiles>
  </CoSimulation>
  <UnitDefinitions>
    <Unit name="deg"/> <Unit name="Hz"/> <Unit name="%"/> <Unit name="ms"/> <Unit name="s"/>
  </UnitDefinitions>
  <ModelVariables>
    <ScalarVariable name="angle_deg" valueReference="0" causality="input">
      <Real unit="deg" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="slip_hz" valueReference="1" causality="input">
      <Real unit="Hz" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="voltage_pct" valueReference="2" causality="input">
      <Real unit="%" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="slip_low_hz" valueReference="3" causality="parameter" variability="fixed">
      <Real unit="Hz" start="0.02"/>
    </ScalarVariable>
    <ScalarVariable name="slip_high_hz" valueReference="4"
        causality="parameter" variability="fixed">
      <Real unit="Hz" start="0.06"/>
    </ScalarVariable>
    <ScalarVariable name="voltage_low_pct" valueReference="5"
        causality="parameter" variability="fixed">
      <Real unit="%" start="1"/>
    </ScalarVariable>
    <ScalarVariable name="voltage_high_pct" valueReference="6"
        causality="parameter" variability="fixed">
      <Real unit="%" start="4"/>
    </ScalarVariable>
    <ScalarVariable name="target_deg" valueReference="7" causality="parameter" variability="fixed">
      <Real unit="deg" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="breaker_ms" valueReference="8" causality="parameter" variability="fixed">
      <Real unit="ms" start="80" min="0"/>
    </ScalarVariable>
    <ScalarVariable name="dwell_s" valueReference="9" causality="parameter" variability="fixed">
      <Real unit="s" start="2" min="0"/>
    </ScalarVariable>
    <ScalarVariable name="close" valueReference="0"
        causality="output" variability="discrete" initial="exact">
      <Boolean start="false"/>
    </ScalarVariable>
    <ScalarVariable name="raise_speed" valueReference="1"
        causality="output" variability="discrete" initial="exact">
      <Boolean start="false"/>
    </ScalarVariable>
    <ScalarVariable name="lower_speed" valueReference="2"
        causality="output" variability="discrete" initial="exact">
      <Boolean start="false"/>
    </ScalarVariable>
    <ScalarVariable name="raise_voltage" valueReference="3"
        causality="output" variability="discrete" initial="exact">
      <Boolean start="false"/>
    </ScalarVariable>
    <ScalarVariable name="lower_voltage" valueReference="4"
        causality="output" variability="discrete" initial="exact">
      <Boolean start="false"/>
    </ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs>
      <Unknown index="11"/>
      <Unknown index="12"/>
      <Unknown index="13"/>
      <Unknown index="14"/>
      <Unknown index="15"/>
    </Outputs>
  </ModelStructure>
</fmiModelDescription>
