"""Who responded? Rates, representativity and the course of the fieldwork."""
