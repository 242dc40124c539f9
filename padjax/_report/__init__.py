"""Plots, the HTML report and the notebook display, all from plain data."""
