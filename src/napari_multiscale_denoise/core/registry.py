"""Every method, by name. A method's own module is imported only when it is asked for."""

import importlib
import importlib.util
from typing import Any, Literal

from .stored import choices

Kind = Literal["procedures", "denoisers", "baselines"]

_METHODS: dict[Kind, dict[str, str]] = {
    "procedures": {
        "auto": "auto:Auto",
        "mixer": "mixer:Mixer",
        "noise-clinic": "noise_clinic:NoiseClinic",
        "patch-recurrence": "patch_recurrence:PatchRecurrence",
        "pyramid": "pyramid:Pyramid",
        "two-step": "two_step:TwoStep",
    },
    "denoisers": {
        "adaptive-pca": "adaptive_pca:AdaptivePCA",
        "bilateral": "bilateral:Bilateral",
        "bls-gsm": "bls_gsm:BLSGSM",
        "bm3d": "bm3d:BM3D",
        "bm3d-reference": "bm3d_reference:BM3DReference",
        "brfoe": "fields_of_experts:BRFoE",
        "foe": "fields_of_experts:FoE",
        "ksvd": "ksvd:KSVD",
        "neigh-shrink-sure": "wavelets.neigh_shrink_sure:NeighShrinkSure",
        "nl-bayes": "nl_bayes:NLBayes",
        "nl-means": "nl_means:NLMeans",
        "stochastic": "stochastic:Stochastic",
        "tv": "tv:TotalVariation",
        "wavelet": "wavelets.thresholding:Wavelet",
        "wiener": "wiener:Wiener",
    },
    "baselines": {"gaussian": "baselines:Gaussian", "median": "baselines:Median"},
}
"""The module under `methods/` and the class in it."""
_HOMES = {name: home for homes in _METHODS.values() for name, home in homes.items()}
_NAMES = {home.partition(":")[2]: name for name, home in _HOMES.items()}


def names(kind: Kind | None = None) -> list[str]:
    """The methods that can run here: procedures, then denoisers. The baselines are listed only when asked for."""
    listed = _METHODS[kind] if kind else _METHODS["procedures"] | _METHODS["denoisers"]
    return [name for name in listed if _installed(_declared(name))]


def name_of(declared: type) -> str:
    return _NAMES[declared.__name__]


def lookup(name: str) -> Any:
    """The class of the method with this name."""
    if name not in _HOMES:
        raise ValueError(f"unknown method {name!r}; {choices(name, _HOMES)}")
    declared = _declared(name)
    if not _installed(declared):
        extra = declared.requires
        raise ValueError(f"{name} needs the {extra} package: pip install 'napari-multiscale-denoise[{extra}]'")
    return declared


def _declared(name: str) -> Any:
    module, _, declared = _HOMES[name].partition(":")
    return getattr(importlib.import_module(f"..methods.{module}", __package__), declared)


def _installed(declared: Any) -> bool:
    return declared.requires is None or importlib.util.find_spec(declared.requires) is not None
