import pytest

from rayscan.common.names import suggest
from rayscan.models.species import SPINS


@pytest.mark.parametrize(
    ("typed", "guess"),
    [
        ("scalar", "Did you mean 'real-scalar' or 'complex-scalar'? "),
        ("Scaler", "Did you mean 'real-scalar' or 'complex-scalar'? "),
        ("complex", "Did you mean 'complex-scalar'? "),
        ("real scaler", "Did you mean 'real-scalar'? "),
        ("dirak", "Did you mean 'dirac'? "),
        ("zzz", ""),
    ],
)
def test_every_name_that_is_as_near_is_offered(typed, guess):
    assert suggest(typed, SPINS).startswith(f"{guess}Choose from")
