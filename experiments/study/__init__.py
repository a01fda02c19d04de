"""The speed and memory of staging a study."""
