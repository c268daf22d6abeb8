"""A result's files: write them as the run goes, and read them back."""
