"""Where the per-scenario work runs: local processes or a Dask cluster."""
