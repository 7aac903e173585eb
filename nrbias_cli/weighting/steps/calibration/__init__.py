"""Steps that solve for weights which meet several totals at once: `calibrate` and `rake`."""
