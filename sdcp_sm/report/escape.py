"""Keep users' text as text in LaTeX, CSV and Matplotlib. HTML has ``html.escape``."""

import re
import unicodedata

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega"
)
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: "{" + character + "}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # pdflatex has no Greek letters in text.
    **{chr(0x3B1 + j): rf"\(\{name}\)" for j, name in enumerate(_GREEK.split()) if name != "-"},
    **{
        unicodedata.lookup(f"GREEK CAPITAL LETTER {name.replace('mbda', 'mda')}"): rf"\(\{name}\)"
        for name in _CAPITALS.split()
    },
}
_NUMBER = re.compile(r"-?(\d+\.?\d*(e[-+]\d+)?|inf)")


def one_line(text: str) -> str:
    """Show control characters, such as a line break, by their escapes."""
    return re.sub(r"[\x00-\x1f\x7f]", lambda match: repr(match[0])[1:-1], text)


def latex(text: str) -> str:
    """Escape for LaTeX. A negative number gets a true minus sign."""
    if text.startswith("-") and _NUMBER.fullmatch(text):
        return "$-$" + text[1:]
    escaped = text.translate(str.maketrans(_LATEX)).replace("--", "-{}-")
    return escaped.replace(r"\textless{}=", r"$\le$").replace(r"\textgreater{}=", r"$\ge$")


def spreadsheet(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    formula = text.lstrip().startswith(tuple("=+-@")) and not _NUMBER.fullmatch(text)
    return "'" + text if formula else text


def label(text: str) -> str:
    """Escape for Matplotlib, which reads text between dollar signs as mathematics."""
    return one_line(text).replace("$", r"\$")
