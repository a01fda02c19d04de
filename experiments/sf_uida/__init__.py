"""SF-UIDA (Zhou et al. 2025), its baselines, and auto."""
