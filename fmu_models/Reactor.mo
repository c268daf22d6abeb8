model Reactor "A cell that is unstable at the origin and trades heat with two neighbours"
  parameter Real x0 = 0 "Start temperature, as a deviation";
  parameter Real a = 1 "Growth rate at the origin";
  parameter Real k_left = 0.5 "Conductance to the left neighbour; 0 at the end of a chain";
  parameter Real k_right = 0.5 "Conductance to the right neighbour; 0 at the end of a chain";
  input Real u(start = 0) "Heating";
  input Real left(start = 0) "The left neighbour's temperature";
  input Real right(start = 0) "The right neighbour's temperature";
  output Real y "Temperature";
  Real x(start = x0, fixed = true);
equation
  der(x) = a * x - x ^ 3 + k_left * (left - x) + k_right * (right - x) + u;
  y = x;
end Reactor;
