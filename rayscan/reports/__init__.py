"""Results as tables of text, for people and for other programs."""
