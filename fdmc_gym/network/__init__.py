"""Many cells on the same subcarriers, built from the parts of one cell."""
