"""Stored runs, of any release, read back and compared."""
