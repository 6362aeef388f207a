"""What agents know of one objective alone: a file for each, found through `table.py`."""
