"""From transfer functions to matrices that are checked against their frequency response."""
