"""Statistics: kernels, estimators and models. Nothing here knows of files or Dask."""
