"""Encoders, contexts and classifiers that several networks share."""
