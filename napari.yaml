name: napari-multiscale-denoise
display_name: Multiscale Denoise
categories: [Image Processing, IO]
contributions:
  commands:
    - id: napari-multiscale-denoise.denoise
      title: Denoise
      python_name: napari_multiscale_denoise._napari.widgets:denoise
    - id: napari-multiscale-denoise.pyramid
      title: Pyramid
      python_name: napari_multiscale_denoise._napari.widgets:pyramid
    - id: napari-multiscale-denoise.mixer
      title: Mixer
      python_name: napari_multiscale_denoise._napari.widgets:mixer
    - id: napari-multiscale-denoise.patch_recurrence
      title: Patch recurrence
      python_name: napari_multiscale_denoise._napari.widgets:patch_recurrence
    - id: napari-multiscale-denoise.noise_clinic
      title: Noise Clinic
      python_name: napari_multiscale_denoise._napari.widgets:noise_clinic
    - id: napari-multiscale-denoise.two_step
      title: Two-step
      python_name: napari_multiscale_denoise._napari.widgets:two_step
    - id: napari-multiscale-denoise.estimate_noise
      title: Estimate noise
      python_name: napari_multiscale_denoise._napari.widgets:estimate_noise
    - id: napari-multiscale-denoise.compare_methods
      title: Compare methods
      python_name: napari_multiscale_denoise._napari.widgets:compare_methods
    - id: napari-multiscale-denoise.check_result
      title: Check a result
      python_name: napari_multiscale_denoise._napari.widgets:check_result
    - id: napari-multiscale-denoise.plot_result
      title: Plot raw and denoised
      python_name: napari_multiscale_denoise._napari.widgets:plot_result
    - id: napari-multiscale-denoise.read
      title: Open an image with its axes, calibration and channels
      python_name: napari_multiscale_denoise._napari.files.reader:get_reader
    - id: napari-multiscale-denoise.write
      title: Save images with their calibration and recipe
      python_name: napari_multiscale_denoise._napari.files.writer:write_layers
    - id: napari-multiscale-denoise.cells
      title: Simulate a noisy stack of cells
      python_name: napari_multiscale_denoise._napari.files.reader:sample_layers
    - id: napari-multiscale-denoise.calcium
      title: Simulate a noisy calcium movie
      python_name: napari_multiscale_denoise._napari.files.reader:movie_sample_layers
    - id: napari-multiscale-denoise.spectra
      title: Simulate a noisy spectral stack
      python_name: napari_multiscale_denoise._napari.files.reader:spectral_sample_layers

  widgets:
    - { command: napari-multiscale-denoise.denoise, display_name: Denoise }
    - { command: napari-multiscale-denoise.pyramid, display_name: Pyramid }
    - { command: napari-multiscale-denoise.mixer, display_name: Mixer }
    - { command: napari-multiscale-denoise.patch_recurrence, display_name: Patch recurrence }
    - { command: napari-multiscale-denoise.noise_clinic, display_name: Noise Clinic }
    - { command: napari-multiscale-denoise.two_step, display_name: Two-step }
    - { command: napari-multiscale-denoise.estimate_noise, display_name: Estimate noise }
    - { command: napari-multiscale-denoise.compare_methods, display_name: Compare methods }
    - { command: napari-multiscale-denoise.check_result, display_name: Check a result }
    - { command: napari-multiscale-denoise.plot_result, display_name: Plot raw and denoised }

  menus:
    napari/layers/filter:
      - command: napari-multiscale-denoise.denoise
      - command: napari-multiscale-denoise.pyramid
      - command: napari-multiscale-denoise.mixer
      - command: napari-multiscale-denoise.patch_recurrence
      - command: napari-multiscale-denoise.noise_clinic
      - command: napari-multiscale-denoise.two_step
    napari/layers/measure:
      - command: napari-multiscale-denoise.estimate_noise
      - command: napari-multiscale-denoise.compare_methods
      - command: napari-multiscale-denoise.check_result
      - command: napari-multiscale-denoise.plot_result

  readers:
    - command: napari-multiscale-denoise.read
      accepts_directories: true
      # No PNG, JPEG or NPY: napari reads them as well itself, and would ask which reader to use.
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.lsm", "*.stk", "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st",
         "*.ali", "*.zarr", "*.czi", "*.nd2", "*.lif", "*.dv", "*.r3d", "*.ims", "*.h5", "*.hdf5", "*.dm3", "*.dm4"]

  # Labels may be saved as further channels. Taking two kinds of layer also ranks these after napari's own writer, so that
  # `layer.save("a.tif")` does what it does without this plugin.
  writers:
    - command: napari-multiscale-denoise.write
      display_name: ImageJ TIFF
      layer_types: ["image+", "labels*"]
      filename_extensions: [.tif, .tiff]
    - command: napari-multiscale-denoise.write
      display_name: OME-TIFF
      layer_types: ["image+", "labels*"]
      filename_extensions: [.ome.tif, .ome.tiff, .ome.btf]
    - command: napari-multiscale-denoise.write
      display_name: OME-Zarr
      layer_types: ["image+", "labels*"]
      filename_extensions: [.ome.zarr, .zarr]
    - command: napari-multiscale-denoise.write
      display_name: MRC
      layer_types: ["image+", "labels*"]
      filename_extensions: [.mrc]

  sample_data:
    - command: napari-multiscale-denoise.cells
      key: cells
      display_name: Noisy cells (3D, 2 channels)
    - command: napari-multiscale-denoise.calcium
      key: calcium
      display_name: Noisy calcium movie
    - command: napari-multiscale-denoise.spectra
      key: spectra
      display_name: Noisy spectral stack
