"""Running a recipe on an array of any size."""
