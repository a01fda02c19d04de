"""The MSMS paper's protocol: methods for unseen sleepers, its ablations and its analyses."""
