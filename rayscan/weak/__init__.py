"""Neutron-proton conversion, after Pitrou, Coc, Uzan and Vangioni (arXiv:1801.08023)."""
