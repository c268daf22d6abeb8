"""Child processes, which keep an FMU's crashes and leaks away from the master."""
