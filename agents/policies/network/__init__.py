"""The policies for a network of cells."""
