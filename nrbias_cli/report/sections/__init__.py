"""The sections of the report. Each is empty unless its analysis was asked for."""
