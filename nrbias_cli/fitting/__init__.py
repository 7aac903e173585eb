"""Numerical groundwork: model matrices, the one solver, and significance tests."""
