"""The Distributed Co-Simulation Protocol 1.0 on UDP/IPv4: a master and a slave."""
