"""Replicate weights that came with the data, and the checks that they are what the spec says."""
