"""Figures as SVG for a web page, made without pyplot or a display."""

import io
from collections.abc import Callable
from typing import Any

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

# Narrow, so that the lettering is still legible when the figure is as wide as a phone.
_INCHES = (4.4, 3.7)
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


def as_svg(draw: Callable[[Any], object], panels: int = 1) -> bytes:
    """What `draw` puts on the axes that it is given: the same bytes whatever the user's style."""
    with matplotlib.style.context(["default", {"svg.hashsalt": "synth"}]):
        figure = FigureCanvasAgg(Figure(figsize=_INCHES)).figure
        draw(figure.subplots(panels, sharex=True))
        # Left to savefig, the layout would cost a second drawing.
        ConstrainedLayoutEngine(w_pad=0.06).execute(figure)
        file = io.BytesIO()
        figure.savefig(file, format="svg", metadata=_NO_METADATA)
    return file.getvalue()
