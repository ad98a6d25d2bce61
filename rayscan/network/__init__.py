"""The nuclear reaction network."""
