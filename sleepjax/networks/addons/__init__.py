"""Parts that a method adds to any network, and that are saved with the model."""
