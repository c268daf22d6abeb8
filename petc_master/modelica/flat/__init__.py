"""A model as scalar variables and equations: what flattening hands to the later stages."""
