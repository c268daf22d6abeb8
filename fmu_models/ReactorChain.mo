model ReactorChain "Four reactors in a row, as one plant"
  constant Integer n = 4;
  parameter Real x0[n] = {1.5, -1, 0.5, -2} "Start temperatures, as deviations";
  parameter Real a = 1 "Growth rate at the origin";
  parameter Real k = 0.5 "Conductance between neighbours";
  input Real u[n] "Heating";
  output Real y[n] "Temperatures";
  Real x[n](start = x0, each fixed = true);
  Real q[n + 1] "Heat flow to the right, through each wall";
equation
  q[1] = 0;
  q[n + 1] = 0;
  for i in 2:n loop
    q[i] = k * (x[i - 1] - x[i]);
  end for;
  for i in 1:n loop
    der(x[i]) = a * x[i] - x[i] ^ 3 + q[i] - q[i + 1] + u[i];
    y[i] = x[i];
  end for;
end ReactorChain;
