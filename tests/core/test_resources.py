import pytest

from napari_multiscale_denoise.core import resources


@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/job/step", "job/memory.max"), ("5:cpu:/\n4:memory:/job/step", "memory/job/memory.limit_in_bytes")],
    ids=["version 2", "version 1"],
)
def test_a_batch_jobs_limit_bounds_the_memory(tmp_path, monkeypatch, membership, file):
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("12345\n")
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    assert resources.available_memory() == 12345
