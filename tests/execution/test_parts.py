import json
import shutil

import pytest

from openend.execution.store.directory import Directory
from openend.kernels import jit
from openend.studies.quantiles.study import QuantileStudy
from support import OPENEND, RELEASE, chunks, digests, run, until

FINISHED = json.loads((RELEASE / "finished.json").read_text())


@pytest.fixture(autouse=True)
def keep_writing_cache(monkeypatch):
    monkeypatch.setattr(jit, "_writing", True)  # A part turns this off for its process.


@pytest.fixture
def out(cli, tiny, tmp_path):
    assert "openend work" in cli("quantiles", tiny, "--out", tmp_path / "out", "--prepare").out
    assert not chunks(tmp_path / "out")
    return tmp_path / "out"


@pytest.mark.long
def test_parts_in_any_order_and_twice_give_a_dask_runs_files(out, clean, cli, refused):
    cli("work", out, "--part", "2/2")
    assert [chunk.name for chunk in chunks(out)] == ["c.1.0.0"]
    assert "700 are missing" in refused("fit", out)
    assert cli("status", out).status == 0 and cli("status", out, "--check").status == 1
    for part in ("2/2", "3/3", "7/9", "1/2", "1/1"):
        assert cli("work", out, "--part", part).status == 0
    assert digests(out / "maxima.zarr") == digests(clean / "maxima.zarr")
    assert cli("fit", out).status == cli("status", out, "--check").status == 0
    assert digests(out) == digests(clean)
    runs = json.loads(cli("status", out, "--json").out)["runs"]
    assert [each["paths"] for each in runs] == [0, 500, 0, 200, 0, 500, 0]


def test_chunks_swapped_with_no_driver_are_found_and_recomputed(out, clean, cli):
    for part in ("1/3", "2/3"):
        cli("work", out, "--part", part)
    first, second = chunks(out)
    first.rename(out / "aside"), second.rename(first), (out / "aside").rename(second)
    assert json.loads(cli("status", out, "--json").out)["damaged"] == 1000
    cli("work", out, "--part", "1/1")
    assert digests(out / "maxima.zarr") == digests(clean / "maxima.zarr")


@pytest.mark.parametrize(("owner", "step"), [(QuantileStudy, "compute"), (Directory, "move")])
@pytest.mark.long
def test_a_slow_part_never_shortens_a_block_of_a_store_that_was_extended(
    out, cli, tiny, client, monkeypatch, owner, step
):
    original, expected = getattr(owner, step), {}

    def overtaken(self, *arguments):
        if arguments == (1000, 1200) or arguments[-1] == "c.2.0.0":
            monkeypatch.setattr(owner, step, original)
            cli("simulate", tiny, "--out", out, "--paths", 2000, "--cluster", address)
            expected.update(digests(out / "maxima.zarr"))
        return original(self, *arguments)

    address = client.scheduler.address
    monkeypatch.setattr(owner, step, overtaken)
    assert cli("work", out, "--part", "3/3").status == 0
    assert digests(out / "maxima.zarr") == expected
    assert cli("status", out, "--check").status == 0


@pytest.mark.long
def test_parts_may_run_at_once_and_be_killed(cli, launch, slow, slow_store, tmp_path):
    out = tmp_path / "out"
    cli("simulate", slow, "--out", out, "--prepare")
    killed = launch("work", out, "--part", "1/2")
    until(lambda: chunks(out))
    killed.kill()
    parts = [launch("work", out, "--part", part) for part in ("1/2", "2/2", "1/1")]
    assert [part.wait(300) for part in parts] == [0, 0, 0]
    assert digests(out / "maxima.zarr") == slow_store


@pytest.mark.parametrize("prepare", [True, False])
@pytest.mark.parametrize("kind", FINISHED)
@pytest.mark.long
def test_a_part_finishes_a_released_store_of_any_kind(kind, prepare, cli, tmp_path):
    out = shutil.copytree(RELEASE / kind, tmp_path / "out")
    if prepare:
        cli(kind, RELEASE / f"{kind}.toml", "--out", out, "--prepare")
    assert cli("work", out, "--part", "1/1").status == 0
    assert digests(next(out.glob("*.zarr"))) == FINISHED[kind]


@pytest.mark.long
def test_a_series_to_resample_travels_with_the_directory(cli, client, tmp_path):
    config = tmp_path / "mine.toml"
    config.write_text(
        f"paths = 30\nm = 20\nn = 90\nmodels = {{ series = {[i * i % 17 for i in range(50)]} }}"
    )
    cli("experiment", config, "--out", tmp_path / "dask", "--cluster", client.scheduler.address)
    cli("experiment", config, "--out", tmp_path / "parts", "--prepare")
    config.unlink()
    assert cli("work", tmp_path / "parts", "--part", "1/1").status == 0
    assert cli("fit", tmp_path / "parts").status == 0
    assert digests(tmp_path / "parts") == digests(tmp_path / "dask")


@pytest.mark.parametrize("part", ["0/2", "3/2", "2", "a/b", "/4"])
def test_a_bad_part_is_refused(refused, tmp_path, part):
    assert "I from 1 to N" in refused("work", tmp_path, "--part", part)


@pytest.mark.long
def test_a_part_needs_no_dask(out):
    command = OPENEND[0], "-X", "importtime", *OPENEND[1:], "work", out, "--part", "1/1"
    done = run(*command)
    assert done.returncode == 0 and "distributed" not in done.stderr
