"""Stage 1: from files to class definitions."""
