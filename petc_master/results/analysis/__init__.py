"""What follows from a result's tables alone."""
