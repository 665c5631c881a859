"""A colour and a marker for each curve, alike in figures and MLflow.

No two curves share a marker or have near colours, so they differ in colour and in greyscale.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vrdist.analysis.naming import Row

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
# Every other curve takes one of these colours, of which the most striking come first.
_COLOURS = """#e6001f #000000 #b000e6 #00a000 #ff7a00 #1f3cff #ff3fa4 #00a6a6 #7a4a00 #8c0038
#909000 #3d0a7a #005a32 #7f7f7f #4aa3ff #c98a6b #003f5c #b48cff"""
_PLAIN_FIRST = """star diamond down plus up cross square circle hourglass right left sparkle bowtie
pentagon tall wide tripod dart sun"""
_DASHES = ((), (4, 1.6), (1.1, 1.4), (5, 1.4, 1.1, 1.4), (8, 2.5), (2.2, 3.2))
_CLEARLY, _BARELY = 35, 18  # distances in CIELAB: between new colours, and the least allowed


@dataclass(frozen=True)
class Style:
    colour: str
    shape: str
    filled: bool
    dashes: tuple[float, ...] = ()  # lengths of ink and space, in points
    bold: bool = False  # drawn thicker, and over the others


def is_own(row: Row) -> bool:
    """Whether a run's method is a user's, whose version is a hash and not a small number."""
    return row["method"] not in _BUILT_IN and len(row["method_version"]) > 8


def styles_for(
    curves: Iterable[tuple[str, Row]], colours: Mapping[str, str] | None = None
) -> dict[str, Style]:
    """Return a style for each name and its run. `colours` are the user's, by name or label.

    A method of the table keeps its marker, and its colour unless an earlier curve's is too near.
    """
    rows: dict[str, Row] = {}
    for name, row in curves:
        rows.setdefault(name, row)
    given = colours or {}
    chosen = {name: given.get(name) or given.get(row["label"]) for name, row in rows.items()}
    first = {row["method"]: name for name, row in reversed(rows.items())}
    listed = [name for name, row in rows.items() if row["method"] in _BUILT_IN]
    styles: dict[str, Style] = {}
    used = list(filter(None, chosen.values()))
    for name in (name for name in listed if name in first.values()):
        colour, shape, filled = _BUILT_IN[rows[name]["method"]]
        if not chosen[name] and distances([colour], used)[0] < _BARELY:
            colour = _new_colour(used)
        styles[name] = Style(chosen[name] or colour, shape, filled)
        used.append(styles[name].colour)
    others = sorted(
        (name for name in rows if name not in styles), key=lambda n: not is_own(rows[n])
    )
    for k, name in enumerate(others):
        style = new_style(list(styles.values()), k, used)
        styles[name] = replace(style, colour=chosen[name] or style.colour, bold=is_own(rows[name]))
        used.append(styles[name].colour)
    return {name: styles[name] for name in rows}


def new_style(others: Sequence[Style], turn: int, colours: Sequence[str] = ()) -> Style:
    """Return a style unlike the others. Successive turns take successive dashes."""
    shapes = [style.shape for style in others]
    markers = [(style.shape, style.filled) for style in others]
    shape, filled = min(
        itertools.product(_PLAIN_FIRST.split(), (True, False)),
        key=lambda marker: (markers.count(marker), shapes.count(marker[0])),
    )
    taken = {style.dashes for style in others if (style.shape, style.filled) == (shape, filled)}
    patterns = (
        _DASHES[(turn + k) % len(_DASHES)] + (3, 1, 0.6, 1) * (k // len(_DASHES))
        for k in itertools.count()
    )
    dashes = next(pattern for pattern in patterns if pattern not in taken)
    return Style(_new_colour([*colours, *(s.colour for s in others)]), shape, filled, dashes)


def _new_colour(used: Sequence[str]) -> str:
    palette = _COLOURS.split()
    apart = distances(palette, used)
    if apart.max() < _BARELY:
        cube = [f"#{bytes(rgb).hex()}" for rgb in itertools.product(range(0, 256, 51), repeat=3)]
        palette = [c for c, light in zip(cube, _lab(cube)[:, 0], strict=True) if light < 75]
        apart = distances(palette, used)
    return palette[int(np.minimum(apart, _CLEARLY).argmax())]


def distances(colours: Sequence[str], others: Sequence[str]) -> np.ndarray:
    """Return each colour's distance in CIELAB from the nearest of the others."""
    apart = np.linalg.norm(_lab(colours)[:, None] - _lab(others), axis=2)
    return np.asarray(apart.min(axis=1, initial=np.inf))


def _lab(colours: Sequence[str]) -> np.ndarray:
    rgb = np.array([list(bytes.fromhex(colour[1:])) for colour in colours]).reshape(-1, 3) / 255
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = linear @ np.array([[0.434, 0.213, 0.018], [0.376, 0.715, 0.109], [0.19, 0.072, 0.873]])
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
    return np.column_stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def curve_order(rows: Sequence[Row]) -> list[int]:
    """Return the rows of `best` in the order of a legend: by label as listed, then by threads."""
    place = {row["label"]: k for k, row in reversed(list(enumerate(rows)))}
    return sorted(
        range(len(rows)), key=lambda k: (place[rows[k]["label"]], rows[k].get("threads") or 1)
    )
