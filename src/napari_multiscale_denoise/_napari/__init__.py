"""The napari plugin. Only this package knows Qt and napari."""

PLUGIN = "napari-multiscale-denoise"
