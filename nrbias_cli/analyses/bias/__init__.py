"""Is there bias? The tests against the full sample and against outside figures."""
