"""Typed columns, and the rules by which texts become numbers, dates and categories."""
