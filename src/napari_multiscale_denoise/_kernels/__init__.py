"""Compiled arithmetic. Kernels are serial and release the GIL; `parallel.each` spreads them over threads."""
