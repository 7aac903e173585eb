"""The sample design: who is in it, their strata and PSUs, and replicates of it."""
