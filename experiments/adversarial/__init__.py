"""The tables and figures of the adversarial paper (Heremans et al. 2022), on any stores."""
