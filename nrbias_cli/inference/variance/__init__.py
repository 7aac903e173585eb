"""Variances: the estimates that carry them, and one file for each independent source."""
