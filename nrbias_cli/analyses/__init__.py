"""One file for each question that a spec can ask."""
