"""Statistics as functions of the multipliers, and their variance."""
