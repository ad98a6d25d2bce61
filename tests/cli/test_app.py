import json
import re
import sys

import pytest

from support import cli, run


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ("relic --m-chi 10 --mass-ratio 3 --mass-ratio=4", "--mass-ratio .* 2 times.* last, 4,"),
        ("predict --m-chi 5 --m-chi 6 --m-chi 7", "--m-chi .* 3 times.* last, 7,"),
        ("curves list --format csv --format json", "--format .* last, json,"),
        ("plot regions absent.zarr -o a.png --output b.png", "--output .* last, b.png,"),
    ],
)
def test_an_option_that_takes_one_value_warns_when_it_is_repeated(arguments, warning):
    assert re.search(f"Warning: {warning}", cli(*arguments.split()).stderr)


def test_an_option_that_may_be_repeated_keeps_every_value_without_a_warning():
    result = cli("relic", "--m-chi", 5, "--m-chi", 100, "--format", "json")
    assert [line["m_chi"] for line in json.loads(result.stdout)] == [5, 100]
    assert not result.stderr


def test_scalar_suggests_both_scalars():
    result = cli("predict", "--spin", "scalar", "--m-chi", 5)
    assert "Did you mean 'real-scalar' or 'complex-scalar'?" in result.stderr


def test_help_loads_no_heavy_library():
    heavy = {"dask", "matplotlib", "numba", "pandas", "ray", "scipy", "xarray", "zarr"}
    imports = run([sys.executable, "-X", "importtime", "-m", "rayscan", "--help"]).stderr
    loaded = set(re.findall(r"(?m)\| +(\w+)$", imports))
    assert "typer" in loaded
    assert not loaded & heavy
