"""What can be estimated: means, totals, quantiles, regressions and imputed totals."""
