import json
import shutil

import numpy as np
import pytest
import xarray
import zarr

import openend
from openend.execution.store.blocks import checksum
from openend.execution.study import identity
from openend.studies.quantiles.config import quantile_study
from support import DATA, TINY, chunks, digests


@pytest.fixture
def out(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "out")


@pytest.fixture
def simulate(tiny, client, out):
    return "simulate", tiny, "--out", out, "--cluster", client.scheduler.address


def edit_attributes(out, name="maxima", **changes):
    file = out / f"{name}.zarr/zarr.json"
    metadata = json.loads(file.read_text())
    metadata["attributes"].update(changes)
    file.write_text(json.dumps(metadata))


def test_xarray_opens_the_store(clean, tiny):
    data = xarray.open_zarr(clean / "maxima.zarr")
    assert data["maxima"].dims == ("path", "cell", "p") and data["maxima"].dtype == np.float64
    assert list(data["detector"].values) == list("RSTEQ") and list(data["p"]) == [4, 5, 6, 7, 8]
    np.testing.assert_array_equal(data["eta"], [0.01, 0.01, 0.01, np.nan, np.nan])
    assert {"detector", "eta", "gamma"} <= set(data.coords)
    assert data.attrs["format_version"] == 1 and data.attrs["versions"]["numpy"] == np.__version__
    np.testing.assert_array_equal(data["maxima"], quantile_study(tiny).compute(0, 1200))


def truncate(out):
    chunks(out)[1].write_bytes(chunks(out)[1].read_bytes()[:100])


def empty(out):
    chunks(out)[1].write_bytes(b"")


def flip_a_bit(out):
    contents = bytearray(chunks(out)[1].read_bytes())
    contents[5000] ^= 1
    chunks(out)[1].write_bytes(contents)


def swap(out):
    shutil.copy(chunks(out)[0], chunks(out)[1])


def rewrite(out):
    zarr.open_array(out / "maxima.zarr/maxima")[600, 0, 0] = 1.0


def directory(out):
    chunk = chunks(out)[1]
    chunk.unlink()
    chunk.mkdir()


def remove(out):
    chunks(out)[1].unlink()
    assert np.isnan(xarray.open_zarr(out / "maxima.zarr")["maxima"][500:1000]).all()


@pytest.mark.parametrize("harm", [truncate, empty, flip_a_bit, swap, rewrite, directory, remove])
def test_a_bad_chunk_is_reported_and_alone_recomputed(harm, out, clean, simulate, cli, refused):
    untouched = chunks(out)[0].stat().st_mtime_ns
    harm(out)
    state = "missing" if harm is remove else "damaged"
    assert f"{state} 500" in " ".join(cli("status", out).out.split())
    assert "to finish it" in refused("fit", out)
    assert cli(*simulate).status == 0
    assert digests(out) == digests(clean)
    assert chunks(out)[0].stat().st_mtime_ns == untouched
    assert "complete" in cli("status", out).out


def test_a_directory_in_a_chunks_place_is_named_and_keeps_its_files(out, simulate, refused):
    directory(out)
    (chunks(out)[1] / "notes").touch()
    assert "500 damaged" in refused("fit", out)
    assert "c.1.0.0 is a directory" in refused(*simulate)
    assert (chunks(out)[1] / "notes").exists()


@pytest.mark.parametrize("command", ["status", "fit"])
def test_a_chunk_that_cannot_be_read_is_named(out, refused, command):
    chunk = chunks(out)[1]
    chunk.unlink()
    chunk.symlink_to(chunk)
    assert f"cannot read {chunk}" in refused(command, out)


@pytest.mark.long
def test_extending_equals_a_clean_run(out, tiny, client, tmp_path):
    untouched = chunks(out)[1].stat().st_mtime_ns
    for directory in (out, tmp_path / "whole"):
        openend.run_quantiles(tiny, out=directory, paths=1700, client=client)
    assert digests(out) == digests(tmp_path / "whole")
    assert chunks(out)[1].stat().st_mtime_ns == untouched


@pytest.mark.long
def test_fewer_paths_use_the_first_and_keep_the_rest(out, clean, tiny, client):
    found = openend.run_quantiles(tiny, out=out, paths=700, client=client)
    assert found.equals(openend.run_quantiles(tiny, paths=700, client=client))
    assert digests(out / "maxima.zarr") == digests(clean / "maxima.zarr")


@pytest.mark.parametrize("with_store", [True, False])
def test_a_different_study_is_refused_untouched(out, tmp_path, refused, with_store):
    (tmp_path / "other.toml").write_text(TINY.replace("seed = 7", "seed = 8"))
    if not with_store:
        shutil.rmtree(out / "maxima.zarr")
    before = digests(out)
    assert "other seed" in refused("quantiles", tmp_path / "other.toml", "--out", out)
    assert "different study" in refused("limits", "--out", out)
    assert digests(out) == before


def test_a_newer_format_is_refused_untouched(out, simulate, refused):
    edit_attributes(out, format_version=2)
    before = digests(out)
    for command in (simulate, ("fit", out), ("status", out)):
        assert "upgrade openend" in refused(*command)
    assert digests(out) == before


@pytest.mark.long
def test_a_changed_random_stream_stops_resuming_but_not_fitting(out, simulate, cli, refused):
    edit_attributes(out, random_stream="another")
    before = digests(out)
    assert "random stream has changed" in refused(*simulate, "--paths", 2000)
    assert digests(out) == before
    assert cli("fit", out).status == 0


@pytest.mark.parametrize("text", ["{", "[]", '{"attributes": {"format_version": 1}}'])
def test_an_unreadable_description_is_refused_untouched(out, simulate, refused, text):
    (out / "maxima.zarr/zarr.json").write_text(text)
    before = digests(out)
    for command in (simulate, ("fit", out), ("status", out), ("work", out, "--part", "1/1")):
        assert "metadata is damaged" in refused(*command)
    assert digests(out) == before


def test_a_missing_store_gets_a_message(tmp_path, refused):
    assert "holds no store" in refused("status", tmp_path / "nowhere")


METADATA_HARMS = {
    "array": lambda store: (store / "maxima/zarr.json").write_text("{"),
    "labels a directory": lambda store: [(store / "p/c/0").unlink(), (store / "p/c/0").mkdir()],
    "labels missing": lambda store: (store / "detector/c/0").unlink(),
    "labels swapped": lambda store: shutil.copy(store / "eta/c/0", store / "gamma/c/0"),
    "coordinate": lambda store: shutil.rmtree(store / "p"),
    "shortened": lambda store: (store / "maxima/zarr.json").write_text(
        (store / "maxima/zarr.json").read_text().replace("1200", "700")
    ),
}


@pytest.mark.parametrize("harm", METADATA_HARMS)
def test_damaged_metadata_is_reported_and_repaired(harm, out, clean, simulate, cli, refused):
    METADATA_HARMS[harm](out / "maxima.zarr")
    outcome = cli("status", out, "--check")
    assert outcome.status == 1 and "damaged metadata" in outcome.out
    assert "to repair it" in refused("fit", out)
    assert "Repairing" in cli(*simulate).err
    assert digests(out) == digests(clean)


@pytest.mark.long
@pytest.mark.parametrize("checksums", [["x:1", 7, {}], "none", [None] * 9, []])
def test_lost_checksums_are_restored_without_computing_blocks(out, clean, cli, checksums):
    edit_attributes(out, checksums=checksums)
    assert cli("status", out, "--check").status == cli("fit", out).status == 0
    assert digests(out) == digests(clean)


@pytest.mark.parametrize("source", ["swapped", "foreign"])
@pytest.mark.long
def test_a_wrong_chunk_with_no_recorded_checksum_is_found(
    source, out, clean, simulate, cli, client, tmp_path
):
    wrong = chunks(clean)[0]
    if source == "foreign":
        (tmp_path / "other.toml").write_text(TINY.replace("eta = 0.01", "eta = 0.02"))
        openend.run_quantiles(tmp_path / "other.toml", out=tmp_path / "other", client=client)
        wrong = chunks(tmp_path / "other")[1]
    shutil.copy(wrong, chunks(out)[1])
    edit_attributes(out, checksums=[])
    assert json.loads(cli("status", out, "--json").out)["damaged_chunks"] == ["c.1.0.0"]
    assert cli(*simulate).status == 0
    assert digests(out) == digests(clean)


def test_values_under_another_studys_spec_are_never_reported(out, cli, refused):
    spec = json.loads((out / "study.json").read_text())["spec"]
    edit_attributes(out, spec={**spec, "seed": 8})
    assert json.loads(cli("status", out, "--json").out)["damaged"] == 1200
    assert "1,200 damaged" in refused("fit", out)
    edit_attributes(out, spec={**spec, "m": "many"})
    assert "in its spec" in refused("fit", out)


@pytest.mark.long
def test_a_killed_reports_temporary_file_is_removed(out, clean, cli):
    (out / ".openend-0123.partial").write_text("half a table")
    assert cli("fit", out).status == 0
    assert digests(out) == digests(clean)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::openend.OpenendWarning")
@pytest.mark.parametrize("kind", ["quantiles", "limits", "experiment"])
def test_stores_of_format_1_open_and_extend(kind, tmp_path, cli, client):
    released = DATA / "format-1"
    out = shutil.copytree(released / kind, tmp_path / "out")
    assert cli("fit", out).status == 0
    where = "--paths", 30, "--cluster", client.scheduler.address
    for directory in (out, tmp_path / "new"):
        assert cli(kind, released / f"{kind}.toml", "--out", directory, *where).status == 0
    assert (out / "table.md").read_text() == (tmp_path / "new/table.md").read_text()
    old, new = (next(d.glob("*.zarr")) for d in (released / kind, tmp_path / "new"))
    np.testing.assert_array_equal(
        xarray.open_zarr(old)[old.stem], xarray.open_zarr(new)[new.stem][:20]
    )


def damaged_chunks(cli, out):
    return json.loads(cli("status", out, "--json").out)["damaged_chunks"]


def test_a_chunk_that_is_wrong_only_in_its_last_path_is_found(out, cli):
    zarr.open_array(out / "maxima.zarr/maxima", mode="r+")[999] += 0.5
    edit_attributes(out, checksums=[])
    assert damaged_chunks(cli, out) == ["c.1.0.0"]


def test_a_journal_vouches_only_for_its_own_study(out, cli):
    array = zarr.open_array(out / "maxima.zarr/maxima", mode="r+")
    array[500:1000] = wrong = array[:500]
    edit_attributes(out, checksums=[])
    spec = json.loads((out / "study.json").read_text())["spec"]
    (out / ".openend-journals").mkdir()
    for seed, damaged in ((spec["seed"], []), (spec["seed"] + 1, ["c.1.0.0"])):
        line = f"{identity('quantiles', {**spec, 'seed': seed})} 1 {checksum(wrong)}\n"
        (out / ".openend-journals/a.journal").write_text(line)
        assert damaged_chunks(cli, out) == damaged


def test_a_misplaced_chunk_of_an_experiment_is_found_though_its_ends_agree(client, cli, tmp_path):
    """Most samples raise no alarm, so two blocks often have the same first and last path."""
    config = {"models": "M1", "m": 20, "n": 60, "sigma": "known", "paths": 1500}
    openend.run_experiment(config, out=tmp_path, client=client)
    array = zarr.open_array(tmp_path / "alarms.zarr/alarms", mode="r+")
    assert not array[:][[500, 999, 1000, 1499]].any() and (array[500:1000] != array[1000:]).any()
    array[500:1000] = array[1000:]
    edit_attributes(tmp_path, "alarms", checksums=[])
    assert damaged_chunks(cli, tmp_path) == ["c.1.0.0.0"]
