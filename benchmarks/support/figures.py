"""The pictures in docs/figures."""

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

from tests.support.data import ROOT

FIGURES = ROOT / "docs" / "figures"
_COLOURS = 128  # a palette makes the files a third of the size


def panels(rows, columns, width, height, **options):
    """A figure and its (rows, columns) axes, each of this size in inches."""
    size = (width * columns, height * rows)
    return plt.subplots(rows, columns, figsize=size, dpi=90, layout="constrained", squeeze=False, **options)


def save(figure, name):
    FIGURES.mkdir(exist_ok=True)
    figure.canvas.draw()
    picture = Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")
    picture.quantize(_COLOURS, Image.Quantize.FASTOCTREE).save(FIGURES / f"{name}.png", optimize=True)
    plt.close(figure)


def particles(api, name, rows):
    """Each of `rows` gives a job for each title. Its particles are drawn over the target's density."""
    figure, axes = panels(len(rows), len(rows[0]), 2.9, 2.9)
    for jobs, line in zip(rows, axes, strict=True):
        for (title, job), axis in zip(jobs.items(), line, strict=True):
            grid = api.part(job, "/density")
            levels = np.linspace(0.03, 1, 8)
            axis.contourf(grid["x"], grid["y"], np.sqrt(grid["density"]), levels, cmap="Blues", alpha=0.45)
            axis.scatter(*api.particles(job).T, s=5, color="orangered", linewidths=0)
            axis.set_title(title, fontsize=10)
    save(figure, name)


def curves(name, comparison, pairs, labels):
    """A panel for each pair of a clock and a measure: the mean over seeds, with a band of one sd."""
    figure, (axes,) = panels(1, len(pairs), 5, 3.6)
    for axis, (clock, measure) in zip(axes, pairs, strict=True):
        for curve in comparison["curves"]:
            # The start is at no time, which a logarithmic axis cannot show.
            x = curve["mean"].get(clock, curve["iteration"])[1:]
            y, sd = (np.array(curve[part][measure][1:]) for part in ("mean", "sd"))
            axis.plot(x, y, ".-" if len(x) < 25 else "-", label=labels[curve["method"]])
            if measure != "mmd2":
                axis.fill_between(x, y - sd, y + sd, alpha=0.15)
        scale = "log" if measure == "mmd2" else "linear"
        axis.set(xlabel=labels[clock], ylabel=labels[measure], xscale="log", yscale=scale)
    axes[0].legend()
    save(figure, name)
