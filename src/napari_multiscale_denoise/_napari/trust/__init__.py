"""The viewer's side of `assess`: the check and its marks, and raw against denoised along a drawn shape."""
