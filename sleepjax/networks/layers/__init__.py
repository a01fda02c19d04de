"""Layers tuned for XLA. Each computes in the type of its input and keeps float32 weights."""
