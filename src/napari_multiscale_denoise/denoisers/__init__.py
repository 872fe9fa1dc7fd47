"""Single-scale denoisers, one to a file. The file name is the method name."""
