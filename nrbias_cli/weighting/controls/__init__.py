"""Control totals: matching them with the data, checking them, and their sampling error."""
