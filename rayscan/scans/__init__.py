"""Scans: their settings, and how they are run into a store."""
