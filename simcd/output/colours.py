"""The colours of every figure."""

from colorsys import hls_to_rgb

# Okabe and Ito's palette for colour-blind readers, then Tol's muted one.
PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#C9B400", "#555555"),
    *("#332288", "#999933", "#882255", "#44AA99", "#DDCC77", "#117733", "#AA4499", "#88CCEE"),
)
BLUE, ORANGE, GREY = PALETTE[0], PALETTE[5], "#999999"


def colours_for(n: int) -> list[str]:
    # Steps of the golden ratio keep neighbours in the list far apart in hue.
    more = (hls_to_rgb(0.618 * i % 1, 0.35 + 0.15 * (i % 3), 0.7) for i in range(n - len(PALETTE)))
    return [*PALETTE[:n], *map(_as_hex, more)]


def _as_hex(colour: tuple[float, ...]) -> str:
    return "#" + "".join(f"{round(255 * part):02X}" for part in colour)
