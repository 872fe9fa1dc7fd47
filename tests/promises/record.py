"""Record what a release offers and what it stores, for `test_promises.py` to hold later releases to.

    uv run python tests/promises/record.py

It adds a folder of stored files, which is never made again. It also replaces `surface.json`, which holds the names that
the manual of the latest release shows.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
from pathlib import Path

import numpy as np
import tifffile
import yaml

import napari_multiscale_denoise as msd
from napari_multiscale_denoise import layers
from napari_multiscale_denoise.cli import _COMMANDS, main

ROOT = Path(__file__).parents[2]
RESULTS = ("result.tif", "result.ome.tif", "result.ome.zarr")


def arguments(function):
    """Each argument's name, whether it may be passed by position, and its default."""
    return {
        name: {"kind": p.kind.name} | ({} if p.default is p.empty else {"default": repr(p.default)})
        for name, p in inspect.signature(function).parameters.items()
    }


def fields(kind):
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(getattr(kind, "model_fields", ()))


def flags(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*words, "--help"])
    listed = (line.strip().split("  ")[0] for line in text.getvalue().splitlines() if line.startswith("  -"))
    return sorted({flag for line in listed for flag in re.findall(r"--[\w.-]+", line)})


def surface():
    manifest = yaml.safe_load((ROOT / "napari.yaml").read_text(encoding="utf-8"))
    public = {name: getattr(msd, name) for name in msd.__all__}
    public["ChannelNoise"] = type(msd.NoiseModel.from_camera(1).channels[0])
    functions = {name: value for name, value in public.items() if inspect.isfunction(value)}
    functions |= {f"layers.{name}": getattr(layers, name) for name in layers.__all__}
    attributes = {}
    for name, kind in ((name, value) for name, value in public.items() if inspect.isclass(value)):
        ours = (base for base in kind.__mro__ if base.__module__.startswith(msd.__name__))
        own = sorted({key for base in ours for key in vars(base) if not key.startswith(("_", "model_"))})
        attributes[name] = sorted({*own, *fields(kind)})
        functions |= {f"{name}.{key}": getattr(kind, key) for key in own if inspect.isroutine(getattr(kind, key))}
    return {
        "names": sorted(msd.__all__),
        "attributes": attributes,
        "arguments": {name: arguments(function) for name, function in functions.items()},
        "parameters": {name: fields(type(msd.Recipe(method=name).method)) for name in msd.methods()},
        "flags": {command: flags(command) for command in _COMMANDS}
        | {
            f"run --method {name}": sorted({*flags("run", "--method", name)} - {*flags("run")})
            for name in msd.methods()
        },
        "command ids": [command["id"] for command in manifest["contributions"]["commands"]],
    }


def shown(offered, root=ROOT):
    """Without the attributes that no page shows. The reference shows all functions, parameters and flags."""
    manual = "".join(page.read_text(encoding="utf-8") for page in [root / "README.md", *root.glob("docs/**/*.md")])
    attributes = {
        owner: [name for name in names if re.search(rf"[`.]{name}\b", manual)]
        for owner, names in offered["attributes"].items()
    }
    hidden = {
        f"{owner}.{name}" for owner, names in offered["attributes"].items() for name in {*names} - {*attributes[owner]}
    }
    calls = {name: value for name, value in offered["arguments"].items() if name not in hidden}
    return offered | {"attributes": attributes, "arguments": calls}


def store(folder):
    """A simulated stack, and a noise model, recipes and results made from it."""
    z, c, y, x = np.indices((2, 2, 32, 40))
    photons = 5 + 30 * (1 + c) * np.exp(-((y - 14 - z) ** 2 + (x - 20) ** 2) / 90)
    counts = (100 + 4 * np.random.default_rng(0).poisson(photons)).astype(np.uint16)
    metadata = {"axes": "ZCYX", "spacing": 0.5, "unit": "um", "Labels": ["DAPI", "GFP"] * 2}
    with contextlib.chdir(folder):
        tifffile.imwrite("input.tif", counts, imagej=True, resolution=(8, 8), metadata=metadata)
        assert main(["noise", "input.tif", "--json", "noise.json"]) == 0
        noise = msd.NoiseModel.load("noise.json")
        method = {"name": "wiener", "size": 5, "strength": 0.8}
        msd.Recipe(method=method, axes="ZCYX", noise=noise, spacing={"Z": 0.5, "X": 0.125}).save("recipe.json")
        for name in RESULTS:
            assert main(["run", "input.tif", name, "--recipe", "recipe.json"]) == 0
        Path("recipes").mkdir()
        maps = 1 + np.random.default_rng(1).random((3, 8, 10))
        own = {"noise": msd.NoiseModel.from_camera(*maps).at((2, 3))}
        msd.Recipe(temporal=True, remove_stripes=90, channels=(own, {"method": "tv"})).save("recipes/channels.json")
        for name in msd.methods():
            msd.Recipe(method=name).save(f"recipes/{name}.json")


def record(promises):
    (folder := promises / msd.__version__).mkdir()
    store(folder)
    (promises / "surface.json").write_text(json.dumps(shown(surface()), indent=1) + "\n")


if __name__ == "__main__":
    record(Path(__file__).parent)
