"""How a movie's frames lie on each other: shifts, deformation and warping."""
