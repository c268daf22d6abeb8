"""Hardware in the loop: pacing, rigs and DCP."""
