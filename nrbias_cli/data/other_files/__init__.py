"""The files beside the sample's own: joins, control totals, populations and other surveys."""
