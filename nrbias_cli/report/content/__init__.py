"""From rows of results to words, rounded figures, tables and plots."""
