"""Running policies on the protocol's episodes, storing the results, and reporting them."""
