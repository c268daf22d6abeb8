"""From an engine's batches to rows and a summary."""
