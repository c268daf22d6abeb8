"""Physical coupling and disturbances: the inputs that are set on a grid."""
