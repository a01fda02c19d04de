"""Real nights with simulated artefacts: what is flagged, and what the rest suffers."""
