"""Joint CMB and BBN limits on light dark sectors, after arXiv:2109.03246."""
