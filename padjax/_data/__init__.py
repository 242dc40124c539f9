"""From files to frames to checked arrays."""
