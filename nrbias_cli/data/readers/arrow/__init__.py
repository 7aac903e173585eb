"""Parquet, Feather and data frames, which all arrive as Arrow tables."""
