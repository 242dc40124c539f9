"""Whether every figure, plot and note of a result describes one estimate, on seeded combinations of options.

    python -m benchmarks.consistency --cases 300 --seed 0

It needs no second implementation, so it reaches the default, the sieve, learners and survival. It prints each
inconsistency with its case, and exits with status 1 if there was one.
"""
