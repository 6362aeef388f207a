"""How `sca-lookahead` plans the rest of a window."""
