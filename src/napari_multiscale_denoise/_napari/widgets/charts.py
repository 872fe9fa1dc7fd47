"""What the plugin's plots have in common."""

from typing import Any

INK, PAPER = "#d8dade", "#1b1d23"
SERIES = ("#ffb000", "#56b4e9", "#2fc796", "#f07ab8", "#f0e442", "#ff7a45", "#a68cff", "#ffffff")
"""Colours for curves, which stay apart for the colour-blind."""


def titled(panel: Any, across: str, up: str, columns: int = 2) -> Any:
    """A plot with these labels and a legend of so many columns, in our colours."""
    for side, label in (("bottom", across), ("left", up)):
        axis = panel.getAxis(side)
        axis.enableAutoSIPrefix(False)
        axis.setTextPen(INK)
        axis.setLabel(label, color=INK)
    panel.setMouseEnabled(False, False)
    panel.hideButtons()
    panel.setContentsMargins(0, 0, 6, 4)
    panel.addLegend(offset=(4, 1), labelTextColor=INK, labelTextSize="8pt", verticalSpacing=-8, colCount=columns)
    return panel
