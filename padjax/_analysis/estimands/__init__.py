"""What a fit estimates, as functions of row weights, and the uncertainty of that."""
