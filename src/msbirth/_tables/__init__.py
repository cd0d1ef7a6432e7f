"""A scan as the kernels read it: `tables_of(scan)`. The `Scan` knows nothing of it."""
