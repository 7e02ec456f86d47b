"""From a study to a cube: blocks, Dask tasks, resuming and clusters."""
