"""Each leg's working models and estimates in the full sample."""
