"""Python's side of fmu_models/importer: the C library that steps FMUs, and moves their values."""
