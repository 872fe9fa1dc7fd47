"""`auto` on simulated spectral and lifetime stacks, beside plane by plane: error, a rare dye and bias."""

import argparse
from typing import NamedTuple

import common
import numpy as np
import specimens

import napari_multiscale_denoise as msd


class Stack(NamedTuple):
    noisy: np.ndarray
    clean: np.ndarray
    axes: str
    rare: np.ndarray
    """The light of a dye that is in a few spots only."""

    def rare_kept(self, result):
        """The share of that light which a result holds, of what the raw stack does."""
        found, raw = (np.sum((one - self.clean + self.rare) * self.rare) for one in (result, self.noisy))
        return found / raw

    def bias(self, result):
        """The worst relative change of the mean bin, a peak's place or a lifetime, in each quarter of the field."""
        bins, (count, height, width) = np.arange(len(result)) + 0.5, result.shape
        sums = [one.reshape(count, 2, height // 2, 2, width // 2).sum(axis=(2, 4)) for one in (result, self.noisy)]
        found, raw = (np.tensordot(bins, one, 1) / one.sum(axis=0) for one in sums)
        return np.abs(found / raw - 1).max()


def _mixed(rng, curves, side, axes, read_noise):
    """Three stains, and a fourth in four spots, each with its own curve."""
    stains = [specimens.imaged(kind(rng, (side, side)), 1.3) for kind in specimens.KINDS[:3]]
    along = np.exp(-((np.arange(side) - side * np.array([[0.2], [0.7]])) ** 2) / (2 * 1.4**2)).sum(axis=0)
    rare = np.multiply.outer(curves[3], np.outer(along, along))
    noisy, clean = specimens.camera(rng, 0.01 + np.einsum("db,dyx->byx", curves[:3], stains) + rare, read_noise)
    return Stack(noisy, clean, axes, rare)


def spectrum(seed=0, bins=24, side=128):
    places = np.linspace(0, 1, bins) - np.array([[0.2], [0.4], [0.55], [0.85]])
    return _mixed(np.random.default_rng(seed), 5 * np.exp(-(places**2) / (2 * 0.1**2)), side, "EYX", 1.0)


def decay(seed=0, bins=128, side=128):
    """Counted photons. The rare dye fades soonest, and has about as many as the briefest stain."""
    lifetimes, heights = np.array([[0.08], [0.16], [0.3], [0.03]]), np.array([[2], [2], [2], [5]])
    return _mixed(np.random.default_rng(seed), heights * np.exp(-np.linspace(0, 1, bins) / lifetimes), side, "HYX", 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="not needed")
    parser.parse_args()
    print("| stack | size | plane by plane | together | rare dye kept | worst bias |\n" + "|---" * 6 + "|")
    for make in (spectrum, decay):
        stack = make(100, side=256)
        apart, result = msd.denoise(stack.noisy, axes="TYX", temporal=False), msd.denoise(stack.noisy, axes=stack.axes)
        gains = " | ".join(f"{common.gain(one, stack.noisy, stack.clean):.1f} dB" for one in (apart, result))
        size = "×".join(map(str, stack.noisy.shape))
        print(f"| {make.__name__} | {size} | {gains} | {stack.rare_kept(result):.0%} | {stack.bias(result):.1%} |")


if __name__ == "__main__":
    main()
