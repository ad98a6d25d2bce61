import pytest


@pytest.fixture(autouse=True, scope="module")
def no_outside_cluster():
    """Keep the tests off any cluster that the developer's shell points to."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("RAY_ADDRESS", "RAY_AUTH_MODE", "RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"):
            patch.delenv(name, raising=False)
        yield
