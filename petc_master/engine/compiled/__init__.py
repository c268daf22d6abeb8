"""The event loop compiled by numba, calling the FMUs' functions with no Python in between.

`assembly` lays a System out as the arrays of `machine`, `kernel` runs on them, and `engine`
serves the kernel between stretches. The kernel follows `engine.agent` and `coupling.grid` step by
step, and takes its mathematics from the same functions.
"""
