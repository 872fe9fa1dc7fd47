import numpy as np
from scenes import grain, rms

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.methods.ksvd import _kernel
from napari_multiscale_denoise.methods.ksvd._kernel import MOST_ATOMS, Dictionary


def problem():
    rng = np.random.default_rng(0)
    atoms = rng.standard_normal((96, 64))
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    amounts = 10 * rng.standard_normal((200, 96)) * (rng.random((200, 96)) < 0.05)
    return atoms, (amounts @ atoms + rng.standard_normal((200, 64))).astype(np.float32)


def pursued(atoms, patch, limit):
    chosen, amounts, left = [], np.empty(0), patch
    while left @ left > limit and len(chosen) < MOST_ATOMS:
        chosen.append(np.argmax(np.abs(atoms @ left)))
        amounts = np.linalg.lstsq(atoms[chosen].T, patch)[0]
        left = patch - amounts @ atoms[chosen]
    return chosen, amounts, left


def test_pursuit_matches_the_definition():
    atoms, patches = problem()
    left = patches.copy()
    codes = Dictionary(atoms).code(left, 70.0)
    for i, patch in enumerate(patches):
        chosen, amounts, expected = pursued(atoms, patch, 70.0)
        assert list(codes.atoms[i, : codes.counts[i]]) == chosen
        np.testing.assert_allclose(codes.amounts[i, : codes.counts[i]], amounts, atol=1e-3)
        np.testing.assert_allclose(left[i], expected, atol=1e-3)


def test_update_matches_the_definition():
    atoms, patches = problem()
    amounts = np.zeros((len(patches), len(atoms)))
    for i, patch in enumerate(patches):
        chosen, found, _ = pursued(atoms, patch, 70.0)
        amounts[i, chosen] = found
    dictionary, left = Dictionary(atoms), patches.copy()
    refined = dictionary.refined(left, dictionary.code(left, 70.0), fewest=6)
    for k in np.flatnonzero(np.count_nonzero(amounts, axis=0) >= 6):
        users = amounts[:, k] != 0
        lack = (patches - amounts @ atoms + np.outer(amounts[:, k], atoms[k]))[users]
        atoms[k] = amounts[users, k] @ lack
        atoms[k] /= np.linalg.norm(atoms[k])
        amounts[users, k] = lack @ atoms[k]
    np.testing.assert_allclose(refined.atoms, atoms, atol=1e-4)


def test_gathering_and_scattering_patches_match_the_definition():
    rng = np.random.default_rng(0)
    image, window = rng.normal(size=(20, 24)).astype("f4"), rng.random((8, 8), "f4")
    places, counts = [np.s_[y : y + 8, x : x + 8] for y, x in [(0, 0), (3, 5), (12, 16)]], np.array([0, 2, 5], np.int32)
    corners = np.array([rows.start * 24 + columns.start for rows, columns in places])
    patches, energies, sums = np.empty((3, 64), "f4"), np.empty(3, "f4"), np.zeros((2, 20, 24), "f4")
    _kernel.gather(image, corners, patches, energies)
    np.testing.assert_allclose(patches, [(image[at] - image[at].mean()).ravel() for at in places], atol=1e-5)
    np.testing.assert_allclose(energies, np.sum(patches**2, axis=1), rtol=1e-5)
    _kernel.scatter(patches, counts, np.median(energies), corners, window, *sums)
    expected, shares = np.zeros(sums.shape), np.sqrt(np.minimum(np.median(energies) / energies, 1))
    for at, patch, count, share in zip(places, patches, counts, shares, strict=True):
        expected[:, *at] += np.array([share * patch.reshape(8, 8) * window, window]) / (1 + count)
    np.testing.assert_allclose(sums, expected, atol=1e-5)


def test_learning_helps_on_a_repeated_pattern():
    clean = np.tile(grain((5, 5), 20, seed=3), (20, 20))
    noisy = clean + grain(clean.shape)
    cosines, learned = (rms(msd.denoise(noisy, "ksvd", sigma=10, iterations=n) - clean) for n in (0, 10))
    assert learned < 0.6 * cosines
