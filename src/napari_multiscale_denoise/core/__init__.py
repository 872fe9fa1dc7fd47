"""The contract between a method and the runner, and what every part needs: axes, threads and checked values."""
