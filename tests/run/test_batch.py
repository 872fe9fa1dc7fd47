import base64
import csv
import io
import threading
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.cli import main
from napari_multiscale_denoise.io import open_image
from napari_multiscale_denoise.run.batch import Batch

COUNTS = np.random.default_rng(0).poisson(50, (2, 2, 32, 32)).astype(np.uint16)
COPY = msd.Recipe(method="wiener", sigma=0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("raw").mkdir()


def table(path="out/summary.csv"):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def results(folder="out"):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.tif"))


def write_cycles():
    """As Prairie does: a file for each plane, and the first describes every cycle."""
    plane = (
        '<TiffData FirstT="{1}" PlaneCount="1"><UUID FileName="cycle{0}_{1}.ome.tif">urn:uuid:{0}{1}</UUID></TiffData>'
    )
    sizes = 'DimensionOrder="XYZCT" Type="uint16" SizeX="32" SizeY="32" SizeZ="1" SizeC="1" SizeT="2"'
    images = "".join(
        f"<Image><Pixels {sizes}>{plane.format(c, 0)}{plane.format(c, 1)}</Pixels></Image>" for c in (0, 1)
    )
    for cycle, time in np.ndindex(2, 2):
        body = '<BinaryOnly MetadataFile="cycle0_0.ome.tif"/>' if cycle or time else images
        xml = f'<?xml version="1.0"?><OME xmlns="ome" UUID="urn:uuid:{cycle}{time}">{body}</OME>'
        tifffile.imwrite(f"raw/cycle{cycle}_{time}.ome.tif", COUNTS[cycle, time], description=xml, metadata=None)


def test_each_series_of_a_set_is_done_once_under_its_own_name():
    write_cycles()
    shares = []
    Batch(COPY, series="all", progress=lambda status: shares.append(status.share)).run([Path("raw")], Path("out"))
    assert results() == ["cycle0_0_series0.ome.tif", "cycle1_0_series1.ome.tif"]
    np.testing.assert_array_equal([tifffile.imread(f"out/{name}") for name in results()], COUNTS)
    assert shares == sorted(shares) and shares[-1] == 1
    assert Batch(COPY, series=1).run([Path("raw")], Path("one")).failures == 0
    assert results("one") == ["cycle1_0.ome.tif"]
    (outcome,) = Batch(COPY).run([Path("raw")], Path("none")).outcomes
    assert "--series all" in str(outcome.error)


def test_a_lost_series_keeps_its_number_and_stops_no_other():
    write_cycles()
    for path in Path("raw").glob("cycle1*"):
        path.unlink()
    assert main(["run", "raw", "out/", "--series", "all", "--sigma", "0", "--method", "wiener"]) == 1
    assert [(row["series"], row["outcome"][:6]) for row in table()] == [("0", "writte"), ("1", "failed")]


def test_a_tree_is_kept_and_neither_links_nor_results_lead_in_circles():
    for name in ("a", "day 1/a", "day 1/dish/b", ".hidden/c"):
        Path("raw", name).parent.mkdir(exist_ok=True)
        np.save(f"raw/{name}.npy", COUNTS[0, 0])
    Path("raw/day 1/up").symlink_to("..", target_is_directory=True)
    Path("raw/loop.npy").symlink_to("loop.npy")
    for _ in range(2):
        summary = Batch(COPY, recursive=True, overwrite=True).run([Path("raw")], Path("raw/out"))
        assert results("raw/out") == ["a.tif", "day 1/a.tif", "day 1/dish/b.tif"]
        assert (len(table("raw/out/summary.csv")), summary.failures) == (4, 1)


def test_the_table_says_what_happened_and_its_names_stay_text():
    np.save("=1+1;@é.npy", COUNTS[0])
    Path("out").mkdir()
    Path("out/summary.csv").write_text("my own")
    Batch(msd.Recipe(method="wiener"), overwrite=True).run([Path("=1+1;@é.npy"), Path("007")], Path("out"))
    good, bad = table("out/summary-2.csv")
    assert (good["file"], good["axes"], good["outcome"]) == ("'=1+1;'@é.npy", "TYX", "written")
    assert float(good["noise"].split()[0]) == pytest.approx(50**0.5, rel=0.15) and "assumed TYX" in good["warnings"]
    assert bad["file"] == "'007" and bad["outcome"].startswith("failed")
    assert Path("out/summary.csv").read_text() == "my own"


def test_a_cancelled_batch_keeps_what_it_finished():
    for name in "ab":
        np.save(f"raw/{name}.npy", COUNTS[0, 0])
    cancel = threading.Event()
    with pytest.raises(msd.Cancelled):
        Batch(COPY, cancel=cancel, finished=lambda outcome: cancel.set()).run([Path("raw")], Path("out"))
    assert results() == ["a.tif"] and len(table()) == 1
    assert "stopped before its end" in Path("out/report.html").read_text(encoding="utf-8")


def test_every_file_that_is_passed_over_has_a_row(capsys):
    np.save("raw/a.npy", COUNTS[0, 0])
    Path("raw/day 2").mkdir()
    for name in ("slide.qptiff", ".old.npy", ".DS_Store"):
        Path("raw", name).write_bytes(b"?")
    assert main(["run", "raw", "raw/out/", "--sigma", "0", "--method", "wiener", "--quiet"]) == 0
    rows = {Path(row["file"]).name: row["outcome"].partition(":")[0] for row in table("raw/out/summary.csv")}
    assert rows == {"a.npy": "written", ".old.npy": "skipped", "slide.qptiff": "skipped", "day 2": "skipped"}
    assert "slide.qptiff" in capsys.readouterr().err


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.sources = set(), "", []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name == "src"]

    def handle_data(self, data):
        self.text += data


def test_the_report_holds_pictures_verdicts_and_methods_and_its_names_stay_text():
    names = ["<script>alert(1)</script>", "GFP"]
    for name, gain in [("a&amp;b", 1), ("c", 4)]:
        tifffile.imwrite(f"raw/{name}.tif", COUNTS[0] * gain, imagej=True, metadata={"axes": "CYX", "Labels": names})
    Path("raw/cut.tif").write_bytes(b"II*")
    for _ in range(2):
        assert main(["run", "raw", "out/", "--method", "wiener", "--overwrite"]) == 1
    assert [path.name for path in Path("out").glob("*.html")] == ["report.html"]
    page = Page("out/report.html")
    assert "script" not in page.tags and names[0] in page.text and "a&amp;b.tif" in page.text
    assert "2 written" in page.text and "Failed: Cannot read" in page.text
    assert page.text.count("lost") >= 2 and msd.describe("out").splitlines()[0] in page.text
    assert len(page.sources) == 8 and all(source.startswith("data:image/png") for source in page.sources)
    raw, result = (np.array(PIL.Image.open(io.BytesIO(base64.b64decode(s[22:])))) for s in page.sources[2:4])
    assert np.corrcoef(raw.ravel(), COUNTS[0, 1].ravel())[0, 1] > 0.99
    assert result.std() < 0.7 * raw.std() and result.mean() == pytest.approx(raw.mean(), abs=2)


def test_a_folder_is_described_with_ranges_and_a_paragraph_for_each_method(capsys):
    np.save("raw/a.npy", COUNTS[0, 0])
    Path("out/deeper").mkdir(parents=True)
    for name, options in [("a", "wiener --sigma 9"), ("deeper/b", "wiener --sigma 12"), ("c", "tv --sigma 9")]:
        assert main(["run", "raw/a.npy", f"out/{name}.tif", "--method", *options.split()]) == 0
        if name.endswith("b"):
            assert msd.describe("out") == msd.describe("out/a.tif").replace(" 9", " 9–12")
    assert main(["describe", "out"]) == 0
    said = capsys.readouterr().out
    assert "For a.tif, b.tif: " in said and "For c.tif: " in said
    with pytest.raises(ValueError, match="no image that msdenoise wrote"):
        msd.describe("raw")


def test_a_recipe_relabels_no_file_and_the_command_line_does():
    msd.Recipe(method="wiener", sigma=0, axes="ZYX", spacing={"Z": 0.4, "Y": 0.1, "X": 0.1}).save("recipe.json")
    for axes in ("CYX", "TYX"):
        metadata = {"axes": axes, "unit": "um"}
        tifffile.imwrite(f"raw/{axes}.tif", COUNTS[0], imagej=True, resolution=(2, 2), metadata=metadata)
    np.save("raw/unnamed.npy", COUNTS[0])
    assert main(["run", "raw", "out/", "--recipe", "recipe.json"]) == 0
    assert [open_image(f"out/{name}").axes for name in results()] == ["CYX", "TYX", "ZYX"]
    assert open_image("out/TYX.tif").recipe["spacing"] == {"Y": 0.5, "X": 0.5}
    assert all("recipe" in row["warnings"] for row in table())
    assert main(["run", "raw/TYX.tif", "a.tif", "--recipe", "recipe.json", "--axes", "ZYX", "--spacing", "Z=3"]) == 0
    assert (open_image("a.tif").axes, open_image("a.tif").recipe["spacing"]) == ("ZYX", {"Z": 3, "Y": 0.5, "X": 0.5})
