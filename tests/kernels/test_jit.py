"""The cache rests on private classes of numba. These tests fail if numba changes them."""

import os
import sys

import pytest

from support import run


@pytest.mark.long
def test_numbas_cache_is_reused_survives_damage_and_is_not_written_by_workers(tmp_path):
    def cache_hits(prelude=""):
        code = (
            f"from openend.kernels import jit; {prelude}\n"
            "from openend.kernels.portable import exp\n"
            "assert exp(0.0) == 1; print(len(exp.stats.cache_hits))"
        )
        done = run(sys.executable, "-c", code, env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)})
        assert done.returncode == 0, done.stderr
        return int(done.stdout)

    assert cache_hits("jit.stop_writing_cache()") == 0
    assert not list(tmp_path.rglob("*.nb?"))
    assert [cache_hits(), cache_hits("jit.stop_writing_cache()")] == [0, 1]
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert [cache_hits(), cache_hits()] == [0, 1]
    nowhere = "import numba.core.caching as c; c.CacheImpl._locator_classes = []"
    assert cache_hits(nowhere) == 0


@pytest.mark.long
def test_each_cpu_and_each_state_of_the_kernels_has_its_own_files(tmp_path):
    code = (
        "from openend.kernels import jit, portable; portable.exp(0.0); print(jit.kernel_digest())"
    )
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    digest = run(sys.executable, "-c", code, env=environment).stdout.strip()
    (index,) = tmp_path.rglob("*.nbi")
    assert index.name.endswith(f".{digest}.generic.nbi")


@pytest.mark.long
def test_cached_code_runs_without_the_compiler_which_still_works_afterwards(tmp_path):
    code = (
        "import sys; from openend.kernels.portable import exp; from openend.kernels import jit\n"
        "assert exp(0.0) == 1; print('numba.np.linalg' in sys.modules)\n"
        "assert jit.inline(lambda x: exp(x) + 1)(0.0) == 2"
    )
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [run(sys.executable, "-c", code, env=environment) for _ in range(2)]
    assert [(done.returncode, done.stdout.strip()) for done in runs] == [(0, "True"), (0, "False")]
