"""``auto`` beside source-only and ``bn``, person by person."""
