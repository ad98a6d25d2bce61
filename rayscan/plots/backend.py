"""Imports matplotlib, whatever MPLBACKEND says. rayscan's figures need no backend.

A notebook sets that variable for every program that it starts, and matplotlib refuses to be
imported in an environment that lacks the notebook's backend.
"""

import contextlib
import os
import sys

if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", None)):
    try:
        import matplotlib as mpl
    finally:
        os.environ["MPLBACKEND"] = _backend
    with contextlib.suppress(ValueError):
        mpl.rcParams["backend"] = _backend  # as the import would have, for the caller's own figures
