"""Fitted models: regressions, imputations and the models of response."""
