"""Stage 4: C code and the model description."""
