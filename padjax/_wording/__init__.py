"""The sentences that describe a result, from plain numbers, names and records. Nothing here reads a fit."""
