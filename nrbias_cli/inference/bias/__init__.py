"""The bias test: its reference, the comparison, the guard and the gap from outside totals."""
