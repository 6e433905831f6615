"""Reading back what a figure or a page shows."""

import re
from html import unescape

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from synth.presentation.plots.analysis import KINDS


def drawn(record, kind, panels=None):
    """The axes of a small figure, once it is laid out with no glyph missing and nothing cut off."""
    figure = Figure(figsize=(4.4, 3.7), layout="constrained")
    FigureCanvasAgg(figure)
    panels = panels or (KINDS[kind].panels if kind in KINDS else 1)
    record.plot(kind, figure.subplots(panels))
    figure.get_layout_engine().execute(figure)
    content = figure.get_tightbbox()
    assert 0 <= content.x0 < content.x1 <= 4.4
    assert 0 <= content.y0 < content.y1 <= 3.7
    return figure.axes if panels > 1 else figure.axes[0]


def curve(axes, label):
    (line,) = (line for line in axes.get_lines() if line.get_label().startswith(label))
    return line.get_xydata().T


def value(axes, label, x):
    return np.interp(x, *curve(axes, label))


def is_shaded(axes, x, y):
    return axes.collections[0].get_paths()[0].contains_point((x, y))


def legend_texts(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def words(html):
    return " ".join(unescape(re.sub(r"(?s)<style>.*?</style>|<[^>]*>", " ", html)).split())


def setting(html, name):
    return unescape(re.search(f"<dt>{name}</dt><dd>(.*?)</dd>", html)[1])


def figures(html):
    return re.findall(r'<figure id="(\w+)">', html)
