"""Helpers that know no physics: names, paths, text files, schemas, the console and numerics."""
