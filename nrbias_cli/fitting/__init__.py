"""Model matrices, and the one solver behind every fitted model."""
