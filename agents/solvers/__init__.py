"""From a Slot to an Allocation, and the bounds."""
