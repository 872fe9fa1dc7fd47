"""Quality against CPU time."""

from itertools import groupby

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

OURS = ("auto", "bm3d", "nl-means")


def quality_against_time(panels, label, path):
    """`panels` maps a title to {name: (seconds, quality)}. Neighbours that share their first word are joined."""
    figure = Figure((5.2 * len(panels), 3.8), layout="constrained")
    for axes, (title, points) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        for family, members in groupby(points, lambda name: name.split()[0]):
            names = list(members)
            seconds, quality = zip(*(points[name] for name in names), strict=True)
            ours = family in OURS
            axes.plot(seconds, quality, "o-" if ours else "s--", label=family if len(names) > 1 else names[0])
            for name in names if ours and len(names) > 1 else ():
                axes.annotate(name.split()[-1], points[name], (0, 6), textcoords="offset points", ha="center", size=8)
        axes.set(title=title, xscale="log", xlabel="CPU seconds", ylabel=label)
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_formatter=NullFormatter())
        axes.margins(0.1)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, loc="best")
    figure.savefig(path, dpi=90)
