"""Recordings, scoring, cohort layouts and exports."""
