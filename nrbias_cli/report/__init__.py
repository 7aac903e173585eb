"""Results to files, to the console and to a page."""
