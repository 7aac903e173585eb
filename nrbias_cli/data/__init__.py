"""From files to typed columns: reading, deriving and selecting."""
