"""The batched simulator that every environment class is a view of."""
