"""Text that reads well both on a terminal and in LaTeX, where numbers and symbols are mathematics.

A plain string is always escaped, so a user's words stay words. Only `typeset` makes mathematics.
"""

import re
from collections.abc import Sequence

from openend.text import printable

ALPHA, GAMMA = "\N{GREEK SMALL LETTER ALPHA}", "\N{GREEK SMALL LETTER GAMMA}"
DELTA, ETA = "\N{GREEK SMALL LETTER DELTA}", "\N{GREEK SMALL LETTER ETA}"

_GREEK = {ALPHA: r"\alpha", GAMMA: r"\gamma", DELTA: r"\delta", ETA: r"\eta"}
_ESCAPES = {
    **{char: "\\" + char for char in "#$%&_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # After \\ these would be taken as its arguments.
    **{letter: f"${command}$" for letter, command in _GREEK.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r'\texttt{"}',  # The usual font has no straight quotation mark.
}
_SYMBOLS = str.maketrans({**_GREEK, "*": "^*", "%": r"\%"})
_ACCENTED = set("àáâäçèéêëìíîïñòóôöùúûüÀÁÂÄÇÈÉÊËÑÖÜßåøÅØ")


class Text(str):
    """A string that also knows its LaTeX. Adding strings to it keeps that; an f-string does not."""

    latex: str

    def __new__(cls, plain: str, latex: str) -> "Text":
        text = super().__new__(cls, plain)
        text.latex = latex
        return text

    def __add__(self, other: str) -> "Text":
        return Text(f"{self}{other}", self.latex + latex(other))

    def __radd__(self, other: str) -> "Text":
        return Text(f"{other}{self}", latex(other) + self.latex)


def latex(text: str) -> str:
    """Return a string as LaTeX. A character that pdflatex may lack is shown by its code point."""
    if isinstance(text, Text):
        return text.latex
    escaped = "".join(
        _ESCAPES.get(char, char if char.isascii() or char in _ACCENTED else f"(U+{ord(char):04X})")
        for char in printable(text)
    )
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # TeX would set two of these as one sign.


def _formula(text: str) -> str:
    text = re.sub(r"(?<=\d),(?=\d{3})", "{,}", text.translate(_SYMBOLS))
    return re.sub(r"(?<=\d)e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)


def typeset(template: str) -> Text:
    """Return text of our own, in which numbers and symbols stand between dollar signs."""
    pieces = template.split("$")
    marked = (f"${_formula(piece)}$" if i % 2 else latex(piece) for i, piece in enumerate(pieces))
    return Text("".join(pieces), "".join(marked))


def joined(separator: str, parts: Sequence[str]) -> Text:
    """Join the parts that are not empty."""
    parts = [part for part in parts if part]
    return Text(separator.join(parts), latex(separator).join(map(latex, parts)))
