"""Variances and intervals for any function of row weights. Nothing here knows an estimator by name."""
