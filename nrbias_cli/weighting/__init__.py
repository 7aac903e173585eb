"""One file for each weighting step, and the chain that runs them."""
