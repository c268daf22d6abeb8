model Pendulum "A hanging pendulum with a motor, joined by a spring to each of two neighbours"
  parameter Real angle0(unit = "rad") = 0 "Start angle";
  parameter Real m(unit = "kg") = 1 "Mass of the bob";
  parameter Real l(unit = "m") = 1 "Length";
  parameter Real g(unit = "m/s2") = 9.81 "Gravity";
  parameter Real d(unit = "N.m.s/rad") = 0.02 "Friction in the pivot";
  parameter Real k_left(unit = "N.m/rad") = 2 "Spring to the left neighbour; 0 at the end of a row";
  parameter Real k_right(unit = "N.m/rad") = 2 "Spring to the right neighbour; 0 at the end of a row";
  input Real torque(unit = "N.m", start = 0) "From the motor";
  input Real left(unit = "rad", start = 0) "The left neighbour's angle";
  input Real right(unit = "rad", start = 0) "The right neighbour's angle";
  output Real angle(unit = "rad", start = angle0, fixed = true) "From straight down";
  output Real speed(unit = "rad/s", start = 0, fixed = true);
equation
  der(angle) = speed;
  m * l ^ 2 * der(speed) = torque - m * g * l * sin(angle) - d * speed
    + k_left * (left - angle) + k_right * (right - angle);
end Pendulum;
