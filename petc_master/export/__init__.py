"""An agent as C99 and as an FMU. The C that is the same for every agent is in the folder `c`."""
