"""A scenario's plants, laws and network as one system of equations, for a proof to work on."""
