"""A file or a package for each method, with its own kernels beside it. `core/registry.py` lists them."""
