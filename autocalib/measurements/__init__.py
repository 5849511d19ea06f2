"""One kind of measurement a file, each listed in `registry`."""
