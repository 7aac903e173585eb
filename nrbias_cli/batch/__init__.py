"""Many jobs: finding them, running them here or on a cluster, and summing them up."""
