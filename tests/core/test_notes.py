import pickle

import pytest

from napari_multiscale_denoise.core.notes import Note, hot_pixels_note, to_act_on

HOT = hot_pixels_note(3, 1234.5)


@pytest.mark.parametrize(
    ("interface", "control"),
    [("python", "remove_hot_pixels=True"), ("command", "--remove-hot-pixels"), ("viewer", "Hot pixels (More options)")],
)
def test_a_note_names_the_control_of_its_interface_alone(interface, control):
    (note,) = to_act_on(to_act_on([HOT], "command"), interface)
    assert note.startswith("3 hot pixels") and control in note and ("--" in note) == (interface == "command")


def test_only_what_leaves_something_to_do_is_shown():
    notes = [Note("allowed for", "It is saturated with {colour}."), HOT, HOT, "Frame 3 is missing."]
    assert len(to_act_on(notes, "viewer")) == 2
    assert to_act_on(notes, "viewer", {"remove_hot_pixels": True}) == ("Frame 3 is missing.",)
    assert not to_act_on([Note("stripes", "There are stripes.")], "viewer", {"remove_stripes": 0.0})


def test_a_note_keeps_its_kind_under_a_heading_and_in_another_process():
    note = pickle.loads(pickle.dumps(HOT.about("GFP {1}")))
    assert (note.kind, note) == ("hot pixels", f"GFP {{1}}: {HOT}")
