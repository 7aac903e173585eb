"""What the weighting did: its weights, margins and choices."""
