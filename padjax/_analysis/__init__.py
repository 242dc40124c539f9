"""One analysis, from checked rows to estimates, intervals, diagnostics and sentences."""
