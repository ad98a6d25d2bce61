"""Figures in a real notebook kernel, and in the programs that a notebook's shell starts."""

import base64
import os
import sys

import pytest
from jupyter_client import KernelManager

from support import run


@pytest.fixture
def run_cell(tmp_path, monkeypatch):
    """Runs code in a fresh kernel, and returns the PNG images that a notebook would show."""
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    manager = KernelManager(ip="127.0.0.1", connection_file=str(tmp_path / "kernel.json"))
    manager.kernel_spec.argv[0] = sys.executable
    manager.start_kernel()
    client = manager.blocking_client()
    client.start_channels()

    def images(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=300)
        assert reply["content"]["status"] == "ok", reply["content"].get("evalue")
        shown = [message["content"].get("data", {}) for message in messages]
        return [base64.b64decode(data["image/png"]) for data in shown if "image/png" in data]

    try:
        client.wait_for_ready(timeout=120)
        yield images
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_a_notebook_shows_a_figure_once(run_cell, dirac_store):
    opening = f"import rayscan\nscan = rayscan.open_scan({str(dirac_store)!r})\n"
    (image,) = run_cell(f"{opening}rayscan.plots.regions(scan)")
    assert image.startswith(b"\x89PNG")
    # The user's own figures still show, and with pyplot awake ours are not doubled.
    assert len(run_cell("import matplotlib.pyplot as plt\nplt.plot([1, 2]);")) == 1
    assert len(run_cell("rayscan.plots.regions(scan)")) == 1


def test_a_figure_is_saved_where_the_notebooks_backend_is_not_installed(tmp_path):
    """The backend's package is hidden from matplotlib, which looks for its entry point."""
    backend = "module://matplotlib_inline.backend_inline"
    code = f"""
import importlib.metadata, os, sys
importlib.metadata.entry_points = lambda **selection: importlib.metadata.EntryPoints()
sys.modules["matplotlib_inline"] = None
from rayscan.plots import canvas, save
save(canvas.figure_of(canvas.new_axes()[0]), {str(tmp_path / "figure.png")!r})
print(os.environ["MPLBACKEND"])
"""
    result = run([sys.executable, "-c", code], env=os.environ | {"MPLBACKEND": backend})
    assert result.stdout.strip() == backend, result.stderr
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
