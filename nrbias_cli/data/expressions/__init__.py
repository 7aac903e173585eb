"""New columns from old ones: expressions and recodes."""
