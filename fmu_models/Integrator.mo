model Integrator "A single integrator: the agent of the consensus case"
  parameter Real x0 = 0 "Initial state";
  input Real u(start = 0) "Rate of change";
  output Real y "The state";
  Real x(start = x0, fixed = true);
equation
  der(x) = u;
  y = x;
end Integrator;
