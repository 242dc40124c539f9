"""Published baseline tables, from a file to the plain fields of an `Aggregate`."""
