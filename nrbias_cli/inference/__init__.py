"""Statistics as functions of the multipliers; their variance; t and Wald tests."""
