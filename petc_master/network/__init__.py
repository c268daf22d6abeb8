"""Sampling clocks, delays and losses: all that does not depend on a plant's state."""
