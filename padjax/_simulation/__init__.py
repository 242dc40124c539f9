"""Simulation designs, and studies that run them."""
