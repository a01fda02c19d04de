"""Samples in CSV or text, one row for each: a headband's export, or an array that was saved."""
