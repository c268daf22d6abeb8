"""Try to refute a synthesised proof by calling the plants, with none of the prover's code.

It reads only what the scenario stores. Arrays have a column for each point that is tried.
"""
