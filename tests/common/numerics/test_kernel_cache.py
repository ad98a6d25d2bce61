import runpy

import pytest

from rayscan.common.numerics import jit, kernel_cache
from rayscan.common.numerics.kernel_cache import first_use, is_compiled

SOURCE = """
from rayscan.common.numerics.jit import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "doubling.py").write_text(SOURCE)
    for module in (jit, kernel_cache):
        monkeypatch.setattr(module, "kernel_folder", lambda: tmp_path)
    return tmp_path


def was_loaded_from_disk(folder):
    """Define and call the kernel anew, as a new process would."""
    double = runpy.run_path(str(folder / "doubling.py"), run_name="__main__")["double"]
    with first_use():
        assert double(3.0) == 6
    return bool(double.stats.cache_hits)


def test_groups_are_compiled_apart_and_may_nest(folder, capsys):
    with first_use("mediator kernels"):
        assert not is_compiled("mediator kernels")
    assert is_compiled("mediator kernels")
    assert not is_compiled()
    assert "Compiling the mediator kernels" in capsys.readouterr().err
    with first_use(), first_use("other kernels"):
        pass
    assert is_compiled()
    assert is_compiled("other kernels")


def test_a_group_that_fails_to_compile_is_not_recorded(folder):
    with pytest.raises(KeyboardInterrupt), first_use():
        raise KeyboardInterrupt
    assert not is_compiled()


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "hole": lambda content: content[:200] + bytes(300) + content[500:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "*.complete"])
def test_a_damaged_cache_is_rebuilt(folder, pattern, damage):
    assert not was_loaded_from_disk(folder)
    (file,) = folder.rglob(pattern)
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert not is_compiled()
    was_loaded_from_disk(folder)
    assert is_compiled()
    assert was_loaded_from_disk(folder)
