"""Procedures that run denoisers across scales, one to a file. The file name is the method name."""
