"""A small SVG canvas. Matplotlib would take longer to draw the page than the study to analyse."""

from collections.abc import Iterable

import numpy as np
from markupsafe import Markup

LETTER = 6.5  # the width of one, in pixels
LONGEST_LABEL = 32


def short(text: object) -> str:
    return str(text) if len(str(text)) <= LONGEST_LABEL else f"{str(text)[: LONGEST_LABEL - 1]}…"


def room_for(labels: Iterable[object]) -> float:
    return 12 + LETTER * max(map(len, map(short, labels)), default=0)


def scaled(values: np.ndarray, span: tuple[float, float], to: tuple[float, float]) -> np.ndarray:
    return to[0] + (np.asarray(values) - span[0]) / ((span[1] - span[0]) or 1) * (to[1] - to[0])


def ticks(low: float, high: float) -> np.ndarray:
    """A few round numbers between these."""
    power = 10 ** np.floor(np.log10(max(high - low, 1e-9) / 2))
    step = power * next(n for n in (1, 2, 5, 10) if (high - low) / (n * power) < 6)
    return np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step + 0.0


class Canvas:
    """Every text goes in through `Markup.format`, which escapes it."""

    def __init__(self, width: float, height: float, title: str) -> None:
        opening = '<svg class="chart" role="img" viewBox="0 0 {0:.0f} {1:.0f}" width="{0:.0f}" '
        opening += 'aria-label="{2}">'
        self._parts = [Markup(opening).format(width, height, title)]

    def __html__(self) -> Markup:
        return Markup().join([*self._parts, Markup("</svg>")])

    def _add(self, form: str, *values: object) -> None:
        self._parts.append(Markup(form).format(*values))

    def text(self, x: float, y: float, text: object, kind: str = "start", turn: int = 0) -> None:
        """``kind`` names classes of the page's style, such as an anchor."""
        form = '<text class="{}" transform="translate({:.1f} {:.1f}) rotate({})">{}</text>'
        self._add(form, kind, x, y, turn, text)

    def line(self, x: Iterable[float], y: Iterable[float], colour: str = "#D8DDE2") -> None:
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))
        self._add('<polyline points="{}" fill="none" stroke="{}"/>', points, colour)

    def box(self, x: float, y: float, width: float, height: float, colour: str, tip: str) -> None:
        form = '<rect x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}" fill="{}">'
        self._add(form + "<title>{}</title></rect>", x, y, width, height, colour, tip)

    def dot(self, x: float, y: float, radius: float, colour: str, tip: str) -> None:
        form = '<circle cx="{:.1f}" cy="{:.1f}" r="{:.1f}" fill="{}"><title>{}</title></circle>'
        self._add(form, x, y, radius, colour, tip)

    def cloud(self, x: np.ndarray, y: np.ndarray, diameter: float, colour: str) -> None:
        """Many dots as one path, on a grid of half pixels."""
        places = np.unique(np.rint(2 * (x + 1j * y)).astype(complex)).view(float).astype(int)
        form = '<path class="cloud" stroke="{}" stroke-width="{:.1f}" d="{}"/>'
        self._add(
            form,
            colour,
            2 * diameter,
            Markup("M%d %dh0" * (len(places) // 2) % tuple(places.tolist())),
        )

    def legend(self, x: float, y: float, labels: Iterable[object], colours: Iterable[str]) -> None:
        for row, (label, colour) in enumerate(zip(labels, colours, strict=False)):
            self.dot(x, y + 15 * row, 4, colour, str(label))
            self.text(x + 9, y + 15 * row, short(label))
