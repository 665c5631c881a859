"""A colour and a marker for each method, the same in every figure.

No two built-in methods share a marker, so that they can be told apart in greyscale.
"""

import math
import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

Outline = tuple[tuple[float, float], ...]


def _polygon(corners: int, turn: float, outer: float, inner: float | None = None) -> Outline:
    radii = [outer] * corners if inner is None else [outer, inner] * corners
    angles = [math.radians(turn + 360 * k / len(radii)) for k in range(len(radii))]
    return tuple((r * math.cos(a), r * math.sin(a)) for r, a in zip(radii, angles, strict=True))


def _cross(turn: float) -> Outline:
    arm = (1.2 - 0.4j, 1.2 + 0.4j, 0.4 + 0.4j)
    corners = [z * 1j ** (k + turn / 90) for k in range(4) for z in arm]
    return tuple((z.real, z.imag) for z in corners)


SHAPES: dict[str, Outline] = {
    "circle": _polygon(20, 0, 1.0),
    "square": _polygon(4, 45, 1.25),
    "up": _polygon(3, 90, 1.35),
    "down": _polygon(3, 270, 1.35),
    "left": _polygon(3, 180, 1.35),
    "right": _polygon(3, 0, 1.35),
    "diamond": _polygon(4, 0, 1.25),
    "star": _polygon(5, 90, 1.5, 0.65),
    "plus": _cross(0),
    "cross": _cross(45),
    "pentagon": _polygon(5, 90, 1.15),
    "sparkle": _polygon(4, 90, 1.55, 0.55),
    "hourglass": ((-1, 1), (1, 1), (-1, -1), (1, -1)),
    "bowtie": ((-1, 1), (-1, -1), (1, 1), (1, -1)),
    "tall": ((-0.5, -1.3), (0.5, -1.3), (0.5, 1.3), (-0.5, 1.3)),
    "wide": ((-1.3, -0.5), (1.3, -0.5), (1.3, 0.5), (-1.3, 0.5)),
    # These are kept for users' own methods.
    "sun": _polygon(8, 0, 1.45, 0.8),
    "tripod": _polygon(3, 90, 1.6, 0.45),
    "dart": ((0, 1.4), (-1.1, -1.1), (0, -0.3), (1.1, -1.1)),
}

# Methods that the papers compare with each other get colours far apart.
_BUILT_IN = {
    "svrg": ("#0072b2", "circle", True),
    "katyusha": ("#e69f00", "square", True),
    "mig": ("#009e73", "up", True),
    "svr_ada": ("#c1272d", "diamond", True),
    "saga": ("#7b3294", "down", True),
    "varag": ("#cc6699", "star", True),
    "svrg_pp": ("#56b4e9", "circle", False),
    "fgm": ("#555555", "cross", True),
    "ssnm": ("#8c510a", "plus", True),
    "dasvrda": ("#d55e00", "pentagon", True),
    "dasvrg": ("#b8860b", "pentagon", False),
    "sag": ("#9e7bd8", "down", False),
    "sarah": ("#17a2b8", "left", True),
    "sgd": ("#8a8a8a", "cross", False),
    "varag_restart": ("#a50f5c", "star", False),
    "varag_stochastic": ("#f0787a", "sparkle", True),
    "mig2": ("#66a61e", "up", False),
    "acc_prox_svrg": ("#2c3e91", "right", True),
    "catalyst_svrg": ("#00696b", "hourglass", True),
    "catalyst_acc_svrg": ("#35b597", "hourglass", False),
    "sdca": ("#808000", "bowtie", True),
    "apcg": ("#4d7c0f", "bowtie", False),
    "point_saga": ("#c026d3", "left", False),
    "sparse_mig": ("#1b6b3a", "right", False),
    "kromagnon": ("#4169e1", "square", False),
    "asaga": ("#b0479b", "diamond", False),
    "e_axgd": ("#a0522d", "plus", False),
    "acc_cubic": ("#e11d74", "tall", True),
    "acc_tensor": ("#5b21b6", "tall", False),
    "a_npe": ("#0e7490", "wide", True),
    "atd": ("#f97316", "wide", False),
}
_OWN_COLOURS = ("#000000", "#3b1f0b", "#14213d", "#4a044e", "#052e16")
_OWN_SHAPES = ("sun", "tripod", "dart")
_DASHES = ((), (4, 1.6), (1.1, 1.4), (5, 1.4, 1.1, 1.4), (8, 2.5), (2.2, 3.2))


@dataclass(frozen=True)
class Style:
    colour: str
    shape: str
    filled: bool
    dashes: tuple[float, ...] = ()  # lengths of ink and space, in points


def styles_for(curves: Iterable[tuple[str, str]]) -> dict[str, Style]:
    """Return a style for each (name, method). Curves that share a marker differ in their dashes."""
    styles: dict[str, Style] = {}
    used: Counter[tuple[str, bool]] = Counter()
    for name, method in curves:
        if name in styles:
            continue
        k = zlib.crc32(method.encode())
        own = _OWN_COLOURS[k % 5], _OWN_SHAPES[k % 3], k % 2 == 0
        colour, shape, filled = _BUILT_IN.get(method, own)
        laps, which = divmod(used[shape, filled], len(_DASHES))
        used[shape, filled] += 1
        styles[name] = Style(colour, shape, filled, _DASHES[which] + (3, 1, 0.6, 1) * laps)
    return styles
