"""Monte Carlo studies, which run the weighting and variance code that `nrbias test` runs."""
