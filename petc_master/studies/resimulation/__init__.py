"""A second opinion on a result: its scenario run again on another numerical path."""
