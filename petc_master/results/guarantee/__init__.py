"""The guarantee: what is `claim`ed, the `watch` on a run, and the check of U on its rows."""
