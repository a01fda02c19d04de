"""What the experiments share: tables of results, and grids of runs."""
