"""Text for LaTeX, and names that hold mathematics."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Self

from vrdist.analysis.naming import one_line

_ESCAPES = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{c: "{" + c + "}" for c in "[]*`!?"},  # these would join a preceding command or ligature
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# Pairs of a character's Unicode name and its command in mathematics, without any package.
_SIGNS = """GREEK LUNATE EPSILON SYMBOL:epsilon, GREEK PHI SYMBOL:phi, GREEK THETA SYMBOL:vartheta,
GREEK RHO SYMBOL:varrho, GREEK PI SYMBOL:varpi, GREEK SMALL LETTER FINAL SIGMA:varsigma,
GREEK SMALL LETTER EPSILON:varepsilon, GREEK SMALL LETTER PHI:varphi, MICRO SIGN:mu,
GREEK SMALL LETTER LAMDA:lambda, GREEK CAPITAL LETTER LAMDA:Lambda, INCREMENT:Delta,
SCRIPT SMALL L:ell, LESS-THAN OR EQUAL TO:le, GREATER-THAN OR EQUAL TO:ge, NOT EQUAL TO:ne,
ALMOST EQUAL TO:approx, IDENTICAL TO:equiv, TILDE OPERATOR:sim, PROPORTIONAL TO:propto,
MUCH LESS-THAN:ll, MUCH GREATER-THAN:gg, PLUS-MINUS SIGN:pm, MULTIPLICATION SIGN:times,
DIVISION SIGN:div, DOT OPERATOR:cdot, MIDDLE DOT:cdot, ASTERISK OPERATOR:ast, STAR OPERATOR:star,
INFINITY:infty, SQUARE ROOT:surd, NABLA:nabla, PARTIAL DIFFERENTIAL:partial, N-ARY SUMMATION:sum,
N-ARY PRODUCT:prod, ELEMENT OF:in, DOUBLE VERTICAL LINE:Vert, RIGHTWARDS ARROW:to,
LEFTWARDS ARROW:gets, UPWARDS ARROW:uparrow, DOWNWARDS ARROW:downarrow, DAGGER:dagger,
LEFT FLOOR:lfloor, RIGHT FLOOR:rfloor, LEFT CEILING:lceil, RIGHT CEILING:rceil,
MATHEMATICAL LEFT ANGLE BRACKET:langle, MATHEMATICAL RIGHT ANGLE BRACKET:rangle"""
_SMALL = "alpha beta gamma delta zeta eta theta iota kappa mu nu xi pi rho sigma tau upsilon chi"
_CAPITAL = "Gamma Delta Theta Xi Pi Sigma Upsilon Phi Psi Omega"
_COMMANDS = {
    unicodedata.lookup(name.strip()): command
    for name, command in (
        *(pair.split(":") for pair in _SIGNS.split(",")),
        *((f"GREEK SMALL LETTER {word}", word) for word in [*_SMALL.split(), "psi", "omega"]),
        *((f"GREEK CAPITAL LETTER {word}", word) for word in _CAPITAL.split()),
    )
}
_CHARACTERS = {command: character for character, command in _COMMANDS.items()}
_MATHEMATICS = {
    **{character: f"\\{command}" for character, command in _COMMANDS.items()},
    **dict(zip("\u0391\u0392\u0395\u0396\u0397\u0399\u039a", "ABEZHIK", strict=True)),
    **dict(zip("\u039c\u039d\u039f\u03a1\u03a4\u03a7\u03bf", "MNOPTXo", strict=True)),
    **{"\N{MINUS SIGN}": "-", "\N{PRIME}": "'"},
}
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0307": "dot"}
_NOT_IN_OT1 = "«»ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų\u017f"  # of the Latin letters, which pdflatex else has
_PUNCTUATION = "\u2013\u2014\u2018\u2019\u201c\u201d\u2026"
# XeTeX and LuaTeX set any character. pdflatex shows its number, or Cyrillic if that is loaded.
DEFINITION = (
    r"\providecommand{\vrdistchar}[3]{\ifdefined\Umathchar#1\else"
    r"\ifcsname#3:\detokenize{#1}\endcsname#1\else[U+#2]\fi\fi}%"
)
_DOLLAR = re.compile(r"(?<!\\)\$")


class MathName(str):
    """A name in which `$...$` is mathematics. As a string it is the nearest plain text."""

    source: str

    def __new__(cls, source: str) -> Self:
        pieces = _DOLLAR.split(source := one_line(source))
        plain = (_plain(text) if k % 2 else text for k, text in enumerate(pieces))
        self = super().__new__(cls, "".join(plain).replace(r"\$", "$"))
        self.source = source
        return self

    def __getnewargs__(self) -> tuple[str]:
        return (self.source,)

    def __add__(self, text: str) -> "MathName":
        return MathName(self.source + for_matplotlib(text))

    @property
    def is_balanced(self) -> bool:
        return len(_DOLLAR.findall(self.source)) % 2 == 0


def renamed(key: str, names: Mapping[str, str]) -> str:
    """Return the name that a user gave to a label, a problem or a column, or else nothing."""
    name = names.get(key, "")
    return MathName(name) if "$" in name else one_line(name)


def _plain(formula: str) -> str:
    def spell(match: re.Match[str]) -> str:
        is_font = match[1].startswith(("math", "text", "operatorname", "left", "right"))
        return "" if is_font else _CHARACTERS.get(match[1], f"{match[1]} ")

    return re.sub(r"[{}]|\\[,;!]", "", re.sub(r"\\([A-Za-z]+) ?", spell, formula))


def for_matplotlib(text: str) -> str:
    return text.source if isinstance(text, MathName) else text.replace("$", r"\$")


def for_latex(text: str) -> str:
    """Return text that pdflatex sets as it reads. It needs DEFINITION if it has \\vrdistchar."""
    if isinstance(text, MathName):
        pieces = _DOLLAR.split(text.source)
        pieces[::2] = (for_latex(piece.replace(r"\$", "$")) for piece in pieces[::2])
        pieces[1::2] = ("".join(map(_in_formula, piece)) for piece in pieces[1::2])
        return "$".join(pieces)
    letters = re.findall(f".[{''.join(_ACCENTS)}]?", unicodedata.normalize("NFC", one_line(text)))
    return "".join(map(_letter, letters)).replace("--", "-{}-")


def _in_formula(c: str) -> str:
    return f"{_MATHEMATICS[c]} " if c in _MATHEMATICS else c


def _letter(c: str) -> str:
    if len(c) == 2:
        return rf"$\{_ACCENTS[c[1]]}{{\mbox{{{_letter(c[0])}}}}}$"
    if c in _MATHEMATICS:
        return f"${_MATHEMATICS[c]}$"
    if c in _ESCAPES or c in _PUNCTUATION or (c < "\u0180" and c not in _NOT_IN_OT1):
        return _ESCAPES.get(c, c)
    kind, *parts = unicodedata.decomposition(c).split() or [""]
    if kind in ("<super>", "<sub>"):
        inner = "".join(_letter(chr(int(part, 16))) for part in parts)
        return rf"\text{kind.strip('<>')}script{{{inner}}}"
    table = "u8" if unicodedata.name(c, "").startswith("CYRILLIC") else ""
    return rf"\vrdistchar{{{c}}}{{{ord(c):04X}}}{{{table}}}"
