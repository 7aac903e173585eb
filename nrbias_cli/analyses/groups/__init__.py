"""Groups compared: the arms of an experiment, years, or stored runs."""
