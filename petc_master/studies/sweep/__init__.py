"""Run a scenario over a grid of keys and seeds, into one table."""
