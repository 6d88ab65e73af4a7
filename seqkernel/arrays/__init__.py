"""Internal: the rows, in memory or on Dask, and what is computed from them alone."""
