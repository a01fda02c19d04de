"""The tables and figures of the ADAST paper (Eldele et al. 2022), on any stores."""
