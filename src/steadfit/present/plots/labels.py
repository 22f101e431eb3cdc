"""Names beside points, placed anew at each drawing so that they never overlap."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.text import Annotation
from matplotlib.transforms import IdentityTransform

from steadfit.arrays import Floats
from steadfit.present.plots.canvas import AS_TYPED, FONT_SIZE, GREY, INK, short

_ANGLES = np.radians([0, 180, 90, 270, 35, 145, 325, 215, 60, 120, 300, 240])
_GAPS = (4.5, 11.0, 19.0, 28.0)  # points from the marker; beyond the first, a line leads to it
_DIRECTIONS = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (len(_GAPS), 1))
_DISTANCES = np.repeat(_GAPS, len(_ANGLES))[:, None]
_MARKER = 3.0  # points kept clear around every marker


def name_points(ax: Axes, names: Sequence[object], places: Floats, obstacles: Floats) -> None:
    """Write `names` at `places`, the first with priority. One that finds no room is left out."""
    style = {"size": FONT_SIZE - 1.5, "color": INK, "ha": "center", "va": "center", "zorder": 6}
    texts = [
        ax.annotate(
            short(name, 18), (x, y), (8, 0), textcoords="offset points", **style, **AS_TYPED
        )
        for name, (x, y) in zip(names, places.tolist(), strict=True)
    ]
    for text in texts:
        text.set_in_layout(False)
    if texts:
        ax.add_artist(_Arranger(texts, obstacles))


class _Arranger(Artist):
    """Moves the names just before they are drawn, when the size of the Axes is final."""

    zorder = 2.5

    def __init__(self, texts: list[Annotation], obstacles: Floats) -> None:
        super().__init__()
        self._texts, self._obstacles = texts, obstacles
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        ax = self.axes
        assert isinstance(ax, Axes)
        point = ax.figure.dpi / 72
        markers = ax.transData.transform(self._obstacles) / point
        frame = ax.bbox.get_points() / point
        others = [text for text in ax.texts if text not in self._texts]
        taken = [text.get_window_extent(renderer).get_points() / point for text in others]
        leaders = []
        for text in self._texts:
            size = renderer.get_text_width_height_descent(
                text.get_text(), text.get_fontproperties(), False
            )
            half = np.array([size[0] / point / 2 + 1, 0.62 * float(text.get_fontsize())])
            anchor = ax.transData.transform(text.xy) / point
            offsets = _DIRECTIONS * _DISTANCES + half * (1.6 * _DIRECTIONS).clip(-1, 1)
            choice = _best_place(anchor + offsets, half, frame, np.array(taken), markers)
            text.set_visible(choice is not None)
            if choice is None:
                continue
            text.xyann = tuple(offsets[choice])
            taken.append(anchor + offsets[choice] + np.array([-half, half]))
            if choice >= len(_ANGLES):
                leaders.append(point * np.array([anchor, anchor.clip(*taken[-1])]))
        lines = LineCollection(leaders, colors=GREY, linewidths=0.5, transform=IdentityTransform())
        lines.set_figure(ax.figure)
        lines.draw(renderer)


def _best_place(
    centres: Floats, half: Floats, frame: Floats, taken: Floats, markers: Floats
) -> int | None:
    """The first centre that is inside the frame and clear of all names and markers."""
    low, high = centres - half, centres + half
    free = ((low >= frame[0]) & (high <= frame[1] + 4)).all(axis=1)
    if len(taken):
        free &= ~((low[:, None] < taken[:, 1]) & (high[:, None] > taken[:, 0])).all(2).any(1)
    free &= ~(np.abs(centres[:, None] - markers) < half + _MARKER - 1).all(axis=2).any(axis=1)
    return int(free.argmax()) if free.any() else None
