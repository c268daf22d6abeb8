"""Watch the proof's assumptions during a run, and check its storage function on the rows."""
