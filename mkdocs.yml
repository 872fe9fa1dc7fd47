site_name: napari-multiscale-denoise
