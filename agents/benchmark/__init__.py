"""Playing policies on the protocol's episodes, and storing the results."""
