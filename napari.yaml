name: napari-multiscale-denoise
display_name: Multiscale Denoise
