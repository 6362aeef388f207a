"""A ranking as a LaTeX table for a two-column IEEE paper, in 8-point type and never scaled."""

import re
import unicodedata
import warnings

from ..runtime.console import one_line
from .ranking import Ranking
from .tables import cells, deciding_columns

COLUMN_PT, PAGE_PT = 252, 516  # the widths of IEEEtran
FONT_PT, PADDING_PT = 8, 3  # \footnotesize, and the space on each side of a cell
LONG_WORD = 24  # letters; a longer word, such as a path, may break anywhere
ESCAPES = {letter: "\\" + letter for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": "{`}",  # or it would form a ligature with the letter before it
}
# Beyond ASCII, the characters whose commands from pylatexenc need no package and no other font
# encoding: most Latin and Greek letters, punctuation, indices, and common mathematics.
WRITABLE = re.compile(
    "(?![\xa8\xab\xaf\xb4\xb8\xbb\xd0\xde\xf0\xfe\u0104\u0105\u0110\u0111\u0118\u0119\u012e\u012f"
    "\u0149-\u014b\u0172\u0173\u03a2])"
    "[\xa1-\u017e\u0391-\u03c9\u03d1\u03d5\u03d6\u03f1\u03f5\u2010\u2012-\u2016\u2018\u2019"
    "\u201c\u201d\u2020-\u2022\u2026\u2032\u2070\u2074-\u208e\u20ac\u2113\u2122\u2190-\u2195"
    "\u21d0-\u21d5\u2202\u2206-\u2209\u2211-\u2213\u2217-\u221a\u221d\u221e\u223c\u2248\u2260"
    "\u2261\u2264\u2265\u226a\u226b\u2295\u2297\u22c5\u22c6]"
)


def as_latex(ranking: Ranking) -> str:
    """It takes one column if it fits there, and else both. Long labels then wrap."""
    table = cells(ranking, deciding_columns(ranking), with_intervals=1)
    widths_pt = [max(map(_width_pt, column)) for column in zip(*table, strict=True)]
    spare_pt = PAGE_PT - sum(widths_pt) - 2 * PADDING_PT * (len(widths_pt) - 1)
    kind = "table" if PAGE_PT - spare_pt <= COLUMN_PT else "table*"
    label_column = "l" if spare_pt >= 0 else f"p{{{widths_pt[1] + spare_pt:.0f}pt}}"

    def line(place: str, label: str, *numbers: str) -> str:
        label = _escaped(label) if spare_pt >= 0 else rf"\raggedright {_breakable(label)}"
        return " & ".join([place, label, *map(_number, numbers)]) + r" \\"

    heading = " & ".join(map(_escaped, table[0])) + r" \\"
    notes = _breakable(" ".join(ranking.notes))
    _warn_of_unwritable(" ".join([ranking.title, *ranking.notes, *(row[1] for row in table)]))
    lines = [
        r"% Needs \usepackage{booktabs}",
        rf"\begin{{{kind}}}",
        rf"\caption{{{_breakable(ranking.title)}}}",
        rf"\centering\footnotesize\setlength{{\tabcolsep}}{{{PADDING_PT}pt}}",
        rf"\begin{{tabular}}{{@{{}}l{label_column}{'r' * (len(widths_pt) - 2)}@{{}}}}",
        *(r"\toprule", heading, r"\midrule", *(line(*row) for row in table[1:]), r"\bottomrule"),
        r"\end{tabular}\par\smallskip",
        rf"\raggedright {notes}\par",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def _escaped(text: str) -> str:
    return "".join(map(_command, _letters(text))).replace("--", "-{}-{}")


def _breakable(text: str) -> str:
    return " ".join(
        r"\allowbreak{}".join(map(_command, word)) if _is_long(word) else _escaped(word)
        for word in _letters(text).split(" ")
    )


def _is_long(word: str) -> bool:
    return _width_pt(word) > LONG_WORD * FONT_PT / 2


def _letters(text: str) -> str:
    """With each accent joined to its letter."""
    return unicodedata.normalize("NFC", one_line(text))


def _command(letter: str) -> str:
    from pylatexenc.latexencode import unicode_to_latex

    if letter.isascii():
        return ESCAPES.get(letter, letter)
    if WRITABLE.match(letter):
        return unicode_to_latex(letter, replacement_latex_protection="braces-all")
    return f"[U+{ord(letter):04X}]"


def _number(text: str) -> str:
    """With minus signs for hyphens."""
    return text.replace("-", "$-$")


def _warn_of_unwritable(text: str) -> None:
    others = (letter for letter in _letters(text) if not letter.isascii())
    if letters := "".join(dict.fromkeys(own for own in others if not WRITABLE.match(own))):
        warnings.warn(
            f"Plain LaTeX cannot write {letters}, so leaderboard.tex has their Unicode numbers. "
            "Use Latin or Greek letters in labels, or edit that file.",
            stacklevel=2,
        )


def _width_pt(text: str) -> float:
    """No less than its width in Times, from the widest character of each class."""
    width_em = 0.0
    for letter in "".join(own if WRITABLE.match(own) else _unknown(own) for own in _letters(text)):
        if letter in " .,:;/ijlt":
            width_em += 0.28
        elif letter in "[]()fr" or (letter == "-" and not text.lstrip("-")[:1].isdigit()):
            width_em += 0.34
        elif letter.isascii() and (letter.isdigit() or letter.islower()) and letter not in "mw":
            width_em += 0.5
        else:
            width_em += 1.0
    return FONT_PT * width_em


def _unknown(letter: str) -> str:
    return letter if letter.isascii() else _command(letter)
