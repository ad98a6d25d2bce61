"""All of arXiv:2109.03246, from one call."""
