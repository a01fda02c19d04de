"""The hypnodensity paper: its tables on simulated mixtures, and its analyses on real nights."""
