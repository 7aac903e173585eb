"""Text files and sheets, whose cells have no declared types."""
