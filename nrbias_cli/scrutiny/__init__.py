"""Looks for values that cannot mean what the spec says, and shows what was read."""
