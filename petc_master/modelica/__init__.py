"""From Modelica source to FMU."""
