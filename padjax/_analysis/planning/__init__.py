"""From a question and its rows to a `Study`, with every check that needs no fit."""
