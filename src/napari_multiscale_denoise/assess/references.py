"""What each method is called in a paper, and whom to cite for it."""

from typing import NamedTuple


class Reference(NamedTuple):
    short: str
    """As it stands in a sentence."""
    full: str


ARAVIND = Reference("Aravind and Suresh", "Aravind BN, Suresh KV. Two-step image denoising.")
BUADES = Reference(
    "Buades et al. 2005",
    "Buades A, Coll B, Morel JM (2005). A non-local algorithm for image denoising. CVPR, vol. 2, 60-65.",
)
BURGER = Reference(
    "Burger and Harmeling 2011",
    "Burger HC, Harmeling S (2011). Improving denoising algorithms via a multi-scale meta-procedure.",
)
DABOV = Reference(
    "Dabov et al. 2007",
    "Dabov K, Foi A, Katkovnik V, Egiazarian K (2007). Image denoising by sparse 3-D transform-domain collaborative "
    "filtering. IEEE Transactions on Image Processing 16(8), 2080-2095.",
)
DONOHO = Reference(
    "Donoho 1995",
    "Donoho DL (1995). De-noising by soft-thresholding. IEEE Transactions on Information Theory 41, 613-627.",
)
ELAD = Reference(
    "Elad and Aharon 2006",
    "Elad M, Aharon M (2006). Image denoising via sparse and redundant representations over learned dictionaries. "
    "IEEE Transactions on Image Processing 15(12), 3736-3745.",
)
ESTRADA = Reference(
    "Estrada et al. 2009",
    "Estrada F, Fleet D, Jepson A (2009). Stochastic image denoising. British Machine Vision Conference.",
)
HERBRETEAU = Reference(
    "Herbreteau and Kervrann 2022",
    "Herbreteau S, Kervrann C (2022). Towards a unified view of unsupervised non-local methods for image denoising: "
    "the NL-Ridge approach. IEEE International Conference on Image Processing, 3376-3380.",
)
LEBRUN_BAYES = Reference(
    "Lebrun et al. 2013",
    "Lebrun M, Buades A, Morel JM (2013). Implementation of the Non-Local Bayes (NL-Bayes) image denoising algorithm. "
    "Image Processing On Line, 1-42.",
)
LEBRUN_CLINIC = Reference(
    "Lebrun et al. 2014", "Lebrun M, Colom M, Morel JM (2014). The Noise Clinic: a universal blind denoising algorithm."
)
LEE = Reference(
    "Lee 1980",
    "Lee JS (1980). Digital image enhancement and noise filtering by use of local statistics. IEEE Transactions on "
    "Pattern Analysis and Machine Intelligence 2(2), 165-168.",
)
LUKIN = Reference(
    "Lukin 2006", "Lukin A (2006). A multiresolution approach for improving quality of image denoising algorithms."
)
MAKINEN = Reference(
    "Mäkinen et al. 2020",
    "Mäkinen Y, Azzari L, Foi A (2020). Collaborative filtering of correlated noise: exact transform-domain variance "
    "for improved shrinkage and patch matching. IEEE Transactions on Image Processing 29, 8339-8354.",
)
MURESAN = Reference(
    "Muresan and Parks 2003",
    "Muresan DD, Parks TW (2003). Adaptive principal components and image denoising. IEEE International Conference on "
    "Image Processing, vol. 1, 101-104.",
)
PORTILLA = Reference(
    "Portilla et al. 2003",
    "Portilla J, Strela V, Wainwright M, Simoncelli E (2003). Image denoising using scale mixtures of Gaussians in the "
    "wavelet domain. IEEE Transactions on Image Processing 12(11), 1338-1351.",
)
RAMANI = Reference(
    "Ramani et al. 2008",
    "Ramani S, Blu T, Unser M (2008). Monte-Carlo SURE: a black-box optimization of regularization parameters for "
    "general denoising algorithms. IEEE Transactions on Image Processing 17(9), 1540-1554.",
)
ROTH = Reference(
    "Roth and Black 2009",
    "Roth S, Black M (2009). Fields of experts. International Journal of Computer Vision 82(2), 205-229.",
)
RUDIN = Reference(
    "Rudin et al. 1992",
    "Rudin L, Osher S, Fatemi E (1992). Nonlinear total variation based noise removal algorithms. Physica D 60, "
    "259-268.",
)
TOMASI = Reference(
    "Tomasi and Manduchi 1998",
    "Tomasi C, Manduchi R (1998). Bilateral filtering for gray and color images. ICCV, 839-846.",
)
VIRTANEN = Reference(
    "Virtanen et al. 2020",
    "Virtanen P et al. (2020). SciPy 1.0: fundamental algorithms for scientific computing in Python. Nature Methods "
    "17, 261-272.",
)
WEISS = Reference(
    "Weiss and Freeman 2007", "Weiss Y, Freeman W (2007). What makes a good model of natural images? CVPR, 1-8."
)
ZHOU = Reference(
    "Zhou and Cheng 2008",
    "Zhou D, Cheng W (2008). Image denoising with an optimal threshold and neighbouring window. Pattern Recognition "
    "Letters 29, 1694-1697.",
)
ZONTAK = Reference(
    "Zontak et al. 2013",
    "Zontak M, Mosseri I, Irani M (2013). Separating signal from noise using patch recurrence across scales.",
)


class Wording(NamedTuple):
    name: str
    references: tuple[Reference, ...]


METHODS = {
    "auto": Wording(
        "the method auto",
        (RAMANI, HERBRETEAU, DABOV),
    ),
    "mixer": Wording("the multiresolution mixer", (LUKIN,)),
    "noise-clinic": Wording("the Noise Clinic", (LEBRUN_CLINIC, LEBRUN_BAYES)),
    "patch-recurrence": Wording("patch recurrence across scales", (ZONTAK,)),
    "pyramid": Wording("the multi-scale meta-procedure", (BURGER,)),
    "two-step": Wording("two-step wavelet denoising", (ARAVIND, ZHOU, BUADES)),
    "adaptive-pca": Wording("adaptive principal components", (MURESAN,)),
    "bilateral": Wording("the bilateral filter", (TOMASI,)),
    "bls-gsm": Wording("BLS-GSM", (PORTILLA,)),
    "bm3d": Wording("BM3D", (DABOV, MAKINEN)),
    "bm3d-reference": Wording("the authors' implementation of BM3D", (DABOV, MAKINEN)),
    "brfoe": Wording("a basis-rotation Field of Experts", (WEISS,)),
    "foe": Wording("a Field of Experts", (ROTH,)),
    "ksvd": Wording("K-SVD", (ELAD,)),
    "neigh-shrink-sure": Wording("NeighShrinkSURE", (ZHOU,)),
    "nl-bayes": Wording("NL-Bayes", (LEBRUN_BAYES,)),
    "nl-means": Wording("non-local means", (BUADES,)),
    "stochastic": Wording("stochastic denoising", (ESTRADA,)),
    "tv": Wording("total-variation denoising", (RUDIN,)),
    "wavelet": Wording("wavelet thresholding", (DONOHO,)),
    "wiener": Wording("the local Wiener filter", (LEE,)),
    "gaussian": Wording("SciPy's Gaussian filter", (VIRTANEN,)),
    "median": Wording("SciPy's median filter", (VIRTANEN,)),
}

AUTO = (
    "The method auto estimates the clean image in several ways: by Gaussian mixtures that it fits to the image's own "
    "patches at up to three scales and, as the data allow, by linear filters and groups of similar blocks. It weights "
    "these by scale and place for the least error by Stein's unbiased risk estimate. Spots and lines that are still "
    "significant in the residual are then restored at their fitted height."
)
MOVIE = (
    "For a time series, the estimates included a still image that follows the measured motion and bleaching, and a "
    "local low-rank model of the activity."
)
SPECTRAL = (
    "Spectra or decays were expressed in a few components that were learnt from the data, whose images were denoised; "
    "objects that were significant in the remainder were restored."
)
AUTO_ALONG = {"T": MOVIE, "E": SPECTRAL, "H": SPECTRAL}
"""What `auto` adds where it joins the planes along an axis."""
