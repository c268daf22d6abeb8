model Leader "The first car of a platoon, which does as its driver asks"
  parameter Real speed0(unit = "m/s") = 25 "Start speed";
  parameter Real lag(unit = "s") = 0.1 "Time constant of the drive line";
  parameter Real smoothing(unit = "s") = 0.6 "Time constant from the pedals to the command";
  input Real demand(unit = "m/s2", start = 0) "The driver's pedals";
  output Real speed(unit = "m/s", start = speed0, fixed = true);
  output Real acceleration(unit = "m/s2", start = 0, fixed = true);
  output Real command(unit = "m/s2", start = 0, fixed = true) "The acceleration that it asks for";
equation
  der(speed) = acceleration;
  lag * der(acceleration) = command - acceleration;
  smoothing * der(command) = demand - command;
end Leader;
