"""A store as an xarray data set."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from openend.errors import InputError, warn
from openend.execution.run import explain_unreadable_files
from openend.studies import stored

if TYPE_CHECKING:
    import xarray


def _argument_coordinates(spec: dict[str, Any], taken: set[Any]) -> dict[str, Any]:
    """Return a coordinate along the cells for each argument of a user's functions."""
    import pandas as pd

    cells = spec.get("cells") or spec["procedures"]
    table = pd.DataFrame([cell.get("arguments", {}) for cell in cells])
    table = table.rename(columns={name: f"argument_{name}" for name in taken})
    return {name: ("cell", table[name].to_numpy()) for name in table}


def load(directory: Path) -> "xarray.Dataset":
    """Return the store in a directory, with its cells and scenarios indexed by their names."""
    try:
        import xarray
    except ModuleNotFoundError:
        problem = "openend.load needs the package xarray, which is not installed"
        raise InputError(problem, "run `pip install xarray`, or `make setup`") from None
    from openend.studies.results.name_index import NameIndex

    with explain_unreadable_files(directory):
        study, store = stored.open_store(directory)
        stored.check_metadata(store)
        if (survey := store.survey()).damaged:
            raise store.incomplete(survey)
    if missing := survey.counts["missing"]:
        warn(f"{missing:,} of the {store.paths:,} paths in {store.path} are not computed yet")
    data = xarray.open_zarr(store.path, chunks=None, consolidated=False)
    if any(store.blocks.directory.stat(store.blocks.codec.name(b)) for b in survey.unfinished):
        # Such a chunk may hold values that nothing shows to be this study's.
        name, place = store.path.stem, np.arange(store.paths)
        size = store.blocks.size
        is_known = xarray.DataArray(place % size < survey.done[place // size], dims="path")
        data[name] = data[name].chunk(path=size).where(is_known)
    data = data.assign_coords(_argument_coordinates(store.spec, {*data.variables, *data.dims}))
    for dimension in {"cell", "scenario"} & set(data.dims):
        names = [name for name, values in data.coords.items() if values.dims == (dimension,)]
        # set_xindex would order the names like a set, and then two data sets might not align.
        index = NameIndex.from_variables({name: data[name].variable for name in names}, options={})
        data = data.drop_vars(names).assign_coords(xarray.Coordinates.from_xindex(index))
    outline = study.outline()
    known = {"m": outline.m, "paths": store.paths, "seed": outline.seed}
    data.attrs = {"kind": study.kind, **{key: x for key, x in known.items() if x is not None}}
    return data
