"""Stage 3: which variables are states, and in what order the equations are solved."""
