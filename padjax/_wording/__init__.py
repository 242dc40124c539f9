"""The sentences that describe a result. The numbers in them come from `padjax._analysis`."""
