"""All that knows Numba's internals: the settings of kernels, their cache, and passing tables."""
