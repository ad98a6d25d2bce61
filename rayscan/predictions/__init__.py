"""From a model and its parameters to N_eff, the abundances and their covariance."""
