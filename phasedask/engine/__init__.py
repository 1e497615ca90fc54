"""The round engine. It knows Dask and no algorithm; `program` says what it asks of one."""
