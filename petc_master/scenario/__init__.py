"""What to run: schema, loading, expressions and tables. Validates; runs nothing."""
