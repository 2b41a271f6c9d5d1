"""Compiled code gives the same result from a damaged cache, and without private interfaces."""

import os
import runpy
import sys
import zlib

import numpy as np
import pytest
from numba.core import codegen, cpu

import trackbench.support
from trackbench.support import compiled, linking, traced
from trackbench.support.batched import jax
from trackbench.support.cache import drop_truncated_entries


def doubled(value):
    return 2 * value


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    """An empty cache, which takes `doubled` for a part of trackbench."""
    monkeypatch.setattr(compiled, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(traced, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(doubled, "__module__", "trackbench.errors")
    traced._program.cache_clear()
    return tmp_path


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_truncated_file_in_numbas_cache_is_compiled_again(own_cache, ending):
    compiled.jit(doubled)(1)
    (file,) = own_cache.rglob(f"*.{ending}")
    os.truncate(file, file.stat().st_size // 2)
    assert compiled.jit(doubled)(4) == 8
    mended = compiled.jit(doubled)
    assert mended(5) == 10
    assert sum(mended.stats.cache_hits.values()) == 1


def test_a_cache_that_cannot_be_written_costs_no_result(own_cache, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    function = compiled.jit(doubled)
    monkeypatch.setattr(os, "replace", full)
    assert function(4) == 8


def test_only_truncated_entries_leave_jaxs_cache(tmp_path):
    packed = zlib.compress(bytes(range(256)))
    for name in ("whole", "cut", "empty"):
        (tmp_path / f"{name}-cache").write_bytes(packed)
    drop_truncated_entries(tmp_path)
    os.truncate(tmp_path / "cut-cache", 100)
    os.truncate(tmp_path / "empty-cache", 0)
    drop_truncated_entries(tmp_path)
    assert [file.name for file in tmp_path.glob("*-cache")] == ["whole-cache"]


def test_the_installed_libraries_have_the_private_parts():
    assert {"pipeline_class": linking.ProgramCompiler} == compiled._PROGRAM
    assert compiled._reference_counting(False) == {"_nrt": False}
    assert traced._can_store_programs()


@pytest.mark.parametrize("missing", ["class", "attribute"])
def test_numba_compiles_without_its_private_parts(monkeypatch, missing):
    with monkeypatch.context() as patch:
        if missing == "class":
            patch.delattr(codegen, "JITCodeLibrary")
            patch.delattr(trackbench.support, "linking")
            patch.delitem(sys.modules, linking.__name__)
        else:
            patch.delattr(codegen.CPUCodeLibrary, "_optimize_final_module")
        patch.setattr(cpu, "CPUTargetOptions", object)
        public = runpy.run_path(compiled.__file__)
        assert public["_PROGRAM"] == public["_PART"] == public["_reference_counting"](False) == {}
        square = public["inner"](lambda value: value * value)
        second = public["kernel"](lambda values: square(values[1]))
        program = public["jit"](lambda count: second(np.arange(count) + 2.0))
    assert program(3) == 9


def test_a_truncated_traced_program_is_traced_again(own_cache):
    traced.run_traced(doubled, (), np.float32(1))
    (file,) = (own_cache / "traced").iterdir()
    size = file.stat().st_size
    os.truncate(file, size // 2)
    traced._program.cache_clear()
    assert traced.run_traced(doubled, (), np.float32(4)) == 8
    assert file.stat().st_size > size // 2


def test_jax_traces_without_its_private_field(own_cache, monkeypatch):
    monkeypatch.setattr(jax.export, "Exported", object)
    assert traced.run_traced(doubled, (), np.float32(4)) == 8
    assert not list(own_cache.iterdir())
