model Vehicle "A car that follows another, with cooperative adaptive cruise control on board"
  parameter Real speed0(unit = "m/s") = 25 "Start speed";
  parameter Real gap_error0(unit = "m") = 0 "How much too wide the gap is at the start";
  parameter Real lag(unit = "s") = 0.1 "Time constant of the drive line";
  parameter Real headway(unit = "s") = 0.6 "The time gap that it keeps";
  parameter Real standstill(unit = "m") = 2 "The gap that it keeps at rest";
  parameter Real kp(unit = "1/s2") = 1 "Gain on the gap's error";
  parameter Real kd(unit = "1/s") = 2 "Gain on that error's rate";
  input Real speed_ahead(unit = "m/s", start = 25) "From the radar";
  input Real command_ahead(unit = "m/s2", start = 0) "From the radio";
  output Real gap(unit = "m", start = standstill + headway * speed0 + gap_error0, fixed = true);
  output Real gap_error(unit = "m");
  output Real speed(unit = "m/s", start = speed0, fixed = true);
  output Real acceleration(unit = "m/s2", start = 0, fixed = true);
  output Real command(unit = "m/s2", start = 0, fixed = true) "The controller's state: the acceleration that it asks for";
equation
  der(gap) = speed_ahead - speed;
  der(speed) = acceleration;
  lag * der(acceleration) = command - acceleration;
  gap_error = gap - standstill - headway * speed;
  headway * der(command) = command_ahead - command + kp * gap_error
    + kd * (speed_ahead - speed - headway * acceleration);
end Vehicle;
