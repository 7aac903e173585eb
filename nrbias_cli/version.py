"""The release number, and the versions of the formats that users store."""

__version__ = "1.2.0"

SPEC_FORMAT = 1
RESULTS_FORMAT = 1
