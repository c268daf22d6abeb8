model Drum "The level is controlled; the pressure is neither measured nor in z"
  parameter Real growth = -1.5;
  input Real u;
  output Real level(start = 1, fixed = true);
  Real pressure(start = 0.01, fixed = true);
  Real dose(start = 0, fixed = true);
equation
  der(level) = u - level;
  der(pressure) = growth * pressure + level;
  der(dose) = 1e5 * pressure;
end Drum;
