import json
import shutil

import numpy as np
import pytest
import xarray
import zarr

import openend
from openend.execution import store as stores
from openend.studies.quantiles.config import quantile_study
from support import DATA, TINY, chunks, digests


@pytest.fixture(scope="module")
def clean(tiny, client, tmp_path_factory):
    out = tmp_path_factory.mktemp("clean")
    openend.run_quantiles(tiny, out=out, client=client)
    return out


@pytest.fixture
def out(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "out")


@pytest.fixture
def simulate(tiny, client, out):
    return "simulate", tiny, "--out", out, "--cluster", client.scheduler.address


def edit_attributes(out, **changes):
    file = out / "maxima.zarr/zarr.json"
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


def remove(out):
    chunks(out)[1].unlink()
    assert np.isnan(xarray.open_zarr(out / "maxima.zarr")["maxima"][500:1000]).all()


@pytest.mark.parametrize("harm", [truncate, empty, flip_a_bit, swap, rewrite, remove])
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


def test_extending_equals_a_clean_run(out, tiny, client, tmp_path):
    untouched = chunks(out)[1].stat().st_mtime_ns
    for directory in (out, tmp_path / "whole"):
        openend.run_quantiles(tiny, out=directory, paths=1700, client=client)
    assert digests(out) == digests(tmp_path / "whole")
    assert chunks(out)[1].stat().st_mtime_ns == untouched


def test_fewer_paths_use_the_first_and_keep_the_rest(out, clean, tiny, client):
    found = openend.run_quantiles(tiny, out=out, paths=700, client=client)
    assert found.equals(openend.run_quantiles(tiny, paths=700, client=client))
    assert digests(out / "maxima.zarr") == digests(clean / "maxima.zarr")


def test_a_fit_in_many_passes_rebuilds_the_same_files(out, clean, monkeypatch):
    for file in out.glob("*.csv"):
        file.unlink()
    monkeypatch.setattr(stores, "PASS_BYTES", 8 * 1200 * 7)
    openend.fit(out)
    assert digests(out) == digests(clean)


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


def test_a_changed_random_stream_stops_resuming_but_not_fitting(out, simulate, cli, refused):
    edit_attributes(out, random_stream="another")
    before = digests(out)
    assert "random stream has changed" in refused(*simulate, "--paths", 2000)
    assert digests(out) == before
    assert cli("fit", out).status == 0


def test_damaged_metadata_and_missing_stores_get_a_message(out, tmp_path, refused):
    (out / "maxima.zarr/maxima/zarr.json").write_text("{")
    assert "damaged" in refused("fit", out)
    assert "holds no store" in refused("status", tmp_path / "nowhere")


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
