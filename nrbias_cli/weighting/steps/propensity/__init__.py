"""Steps that divide by a modelled probability of response."""
