"""Execution: blocks of paths on Dask workers, stored in zarr. Nothing here knows of CUSUM."""
