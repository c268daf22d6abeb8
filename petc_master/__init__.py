"""FMI co-simulation of multi-agent systems under periodic event-triggered control."""
