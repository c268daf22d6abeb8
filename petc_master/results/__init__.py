"""A run's result: its recording, storage, analysis and pictures."""
