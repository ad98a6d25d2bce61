"""Gaussian likelihoods of the predictions, profiled over the baryon density."""
