"""An FMU's files, and what they say of it. None of its code runs here."""
