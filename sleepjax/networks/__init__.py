"""The networks, and the interface that they offer to methods."""
