"""Data structures in flat arrays, and the compiled functions over them. No Dask, no algorithm."""
