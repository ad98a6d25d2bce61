"""The command line. It parses and prints; each command imports what it needs when it runs."""

from rayscan.cli.app import main

__all__ = ["main"]
