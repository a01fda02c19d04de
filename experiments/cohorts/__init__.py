"""Leave-one-cohort-out over several stores."""
