"""A MkDocs hook that fills in the reference page from the code."""

import inspect
import re

import napari_multiscale_denoise as msd
from napari_multiscale_denoise import layers
from napari_multiscale_denoise.cli.parameters import describe, summary
from napari_multiscale_denoise.core.method import create

MEMBERS = {"NoiseModel": ["from_camera", "load", "save", "sigma", "describe"], "Recipe": ["load", "save"]}


def entry(name, value):
    head = name
    if not inspect.isclass(value):
        signature = inspect.signature(value)
        bare = [one.replace(annotation=one.empty) for one in signature.parameters.values() if one.name != "self"]
        head += str(signature.replace(parameters=bare, return_annotation=signature.empty))
    text = inspect.getdoc(value).partition("\nExamples\n")[0]
    text = re.sub(r"^(\w+)\n-+$", r"**\1**\n", text, flags=re.M)
    text = re.sub(r"^([*\w]+)\n {4}", r"- `\1`: ", text, flags=re.M)
    return f"### {name}\n\n```\n{head}\n```\n\n{text}\n"


def names():
    for name in sorted(msd.__all__, key=lambda name: (name[0].isupper(), name)):
        yield entry(name, getattr(msd, name))
        for member in MEMBERS.get(name, ()):
            yield entry(f"{name}.{member}", getattr(getattr(msd, name), member))


def layer_functions():
    for name in layers.__all__:
        yield entry(f"layers.{name}", getattr(layers, name))


def methods():
    for method in map(create, msd.methods()):
        yield f"### {method.name}\n\n{summary(method)}\n\n| parameter | meaning |\n|---|---|"
        for name, (_, meaning) in zip(type(method).model_fields, describe(method), strict=True):
            yield f"| `{name}` | {meaning} |"
        yield ""


def on_page_markdown(markdown, **_):
    for part in (names, layer_functions, methods):
        if (mark := f"<!-- {part.__name__} -->") in markdown:
            markdown = markdown.replace(mark, "\n".join(part()))
    return markdown
