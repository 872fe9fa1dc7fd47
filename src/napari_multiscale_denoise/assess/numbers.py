"""Numbers as a paper prints them."""

import numpy as np


def plain(value: float, digits: int = 3) -> str:
    """Rounded to so many significant digits, and without an exponent: 3,930 and 0.000041."""
    whole, point, decimals = np.format_float_positional(value, digits, fractional=False, trim="-").partition(".")
    return (f"{int(whole):,}" if len(whole) > 3 else whole) + point + decimals
