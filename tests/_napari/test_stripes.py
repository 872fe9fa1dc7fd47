import numpy as np
from scenes import blobs, record

import napari_multiscale_denoise as msd

STRIPED = record(blobs((96, 96)) / 5) + np.random.default_rng(0).normal(0, 15, 96)


def test_a_note_suggests_the_tick_box_which_removes_them(window):
    window.viewer.add_image(STRIPED)
    panel = window.open()
    window.run(panel)
    assert "stripes along the columns" in panel.notes.text()
    window.viewer.layers.selection.active = window.viewer.layers[0]
    panel.settings.switches["remove_stripes"].value = True
    (result,) = window.run(panel)
    np.testing.assert_array_equal(result.data, msd.denoise(STRIPED, remove_stripes=True))
    assert "stripes" not in panel.notes.text()
