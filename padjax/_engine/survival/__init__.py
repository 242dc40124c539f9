"""Times to an event, as functions of the row weights. The host sorts once, and the rest is cumulative sums."""
