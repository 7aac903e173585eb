"""The survey's own estimates, and how they depend on assumptions about nonrespondents."""
