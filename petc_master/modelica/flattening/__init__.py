"""Stage 2: from class definitions to scalar variables and equations."""
