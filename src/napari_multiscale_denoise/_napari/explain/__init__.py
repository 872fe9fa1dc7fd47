"""The layers that explain a result or compare methods."""
