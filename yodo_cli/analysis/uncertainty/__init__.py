"""The mathematics of uncertain CPT rows: Dirichlet samples, Sobol indices and intervals."""
