"""Check a result against the method, from its data alone."""
