"""A run's files: their formats, and their way into the output folder."""
