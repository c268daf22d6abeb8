"""Design bounds, triggers and the storage function: mathematics, with no I/O."""
