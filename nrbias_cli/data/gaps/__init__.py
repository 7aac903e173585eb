"""What a missing value means: a question that was not asked, or a level of its own."""
