"""`msdenoise uncertainty`, which takes what `run` takes."""

from ..assess.uncertainty import plan_uncertainty
from . import run
from .console import Parser


def main(parser: Parser, words: list[str]) -> int:
    return run.main(parser, words, plan_uncertainty)
