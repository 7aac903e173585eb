"""The weighting steps, and the chain that runs them."""
