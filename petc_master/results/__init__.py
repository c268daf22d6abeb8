"""Recording, files, metrics and plots."""
