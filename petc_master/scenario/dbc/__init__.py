"""Other traffic on a CAN bus, from a DBC file."""
