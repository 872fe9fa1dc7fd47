"""One progress report for a fit and the run that follows it."""

from dataclasses import dataclass

from .job import Progress

_FIT = 0.25  # about the share of a movie's time that goes into the passes of its fit


@dataclass
class Overall:
    """Give `fitting` to `plan`, and `running` to the job. A fit that makes no pass takes up none of the report."""

    progress: Progress | None
    pixels: int
    _fitted: int = 0

    def fitting(self, share: float) -> None:
        self._fitted = max(int(_FIT * share * self.pixels), self._fitted)
        if self.progress:
            self.progress(self._fitted, self.pixels)

    def running(self, done: int, total: int) -> None:
        if self.progress:
            self.progress(done + self._fitted * (total - done) // max(total, 1), total)
