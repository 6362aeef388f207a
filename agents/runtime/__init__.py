"""What the other folders need from the process that they run in."""
