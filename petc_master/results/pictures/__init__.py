"""Draw a result."""
