"""Who is in the sample: statuses, base weights, strata and PSUs."""
