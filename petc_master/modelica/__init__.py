"""From Modelica source to FMU, in stages: reading, flattening, structure and export."""

# By this name in its description, the master knows an FMU that needs no trial.
GENERATION_TOOL = "petc-master"
