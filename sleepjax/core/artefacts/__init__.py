"""Finding artefacts in unfiltered EEG, whatever its gain, sign and rate."""
