"""Turn a note for the user into one for a paper's reader, who has no code before them."""

import re
from collections.abc import Iterable

from sdcp_sm.data.sample import Sample

_FUNCTION = (
    r"[\w.]+\(\)|\b[a-z]+(?:_[a-z]+)+\b(?!=)|\b(?:\w+Threshold|Threshold[A-Z]|ChangePoint)\w*"
)
_SETTING = r"""\b(?P<option>[a-z_]+)=(?P<value>"[^"]*"|'[^']*'|-?\w+(?:\.\d+)?)?"""
_CODE = re.compile(rf"`(?P<quoted>[^`]*)`|{_SETTING}|{_FUNCTION}")
_VERBS = (
    "add|call|check|choose|compare|consider|drop|fit|give|leave|look|lower|move|narrow|pass|prefer|"
    "raise|read|refit|run|see|set|test|try|use|widen"
)
#: A clause that tells the user what to do, or what a function or an argument would do.
_ADVICE = re.compile(rf"(?:^|^(?:for|if|to|with) .*, (?:or )?)(?:{_VERBS}) ", re.IGNORECASE)
_POINTER = re.compile(rf"`?(?:{_FUNCTION}|[a-z_]+=`? )")
#: An afterthought about a function, and a bracket that only names an argument.
_ASIDE = re.compile(
    rf", (?:and|but|or|so|see) `?[\w.]+\(\)[^,:]*| \((?:see )?(?:{_CODE.pattern})\)"
)
_WORDS = {
    "absorb": "the fixed effects",
    "common": "the common part",
    "cov_type": "the covariance type",
    "exog": "the regressors",
    "grid": "the grid",
    "groups": "the clustering",
    "max_change_points": "the most change points allowed",
    "trim": "the trimming",
    "variance": "the variance estimator",
}
# A user's name is hidden behind a character of a private-use plane while the note is edited.
_HIDDEN = 0xF0000


def names_in(sample: Sample) -> list[str]:
    """Return the names that the user gave to a sample's variables."""
    names = [sample.response_name, sample.state_name, *sample.control_names, sample.time_name]
    names += [sample.groups_name, sample.second_groups_name, sample.entity_name]
    names += [sample.weights_name, *(labels.name for labels in sample.absorbed)]
    return [str(name) for name in names if name]


def _in_words(code: re.Match[str]) -> str:
    if code["quoted"] is not None and _CODE.search(code["quoted"]):
        return _CODE.sub(_in_words, code["quoted"])
    name = code["quoted"] or code["option"] or code[0].strip("`").removesuffix("()")
    words = re.sub(r"[_.]|(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return " ".join(filter(None, [_WORDS.get(name, words), (code["value"] or "").strip("\"'")]))


def _sentence(sentence: str) -> str:
    """Drop the clauses that are advice on code, and put any other code into words."""
    if not _CODE.search(sentence):
        return sentence
    kept = [
        _CODE.sub(_in_words, _ASIDE.sub("", clause))
        for clause in sentence.removesuffix(".").split("; ")
        if not (_CODE.search(clause) and (_ADVICE.search(clause) or _POINTER.match(clause)))
    ]
    text = "; ".join(kept)
    return text and text[0].upper() + text[1:] + "."


def for_readers(note: str, names: Iterable[str] = ()) -> str:
    """Return a note without backticks, functions or arguments. The user's `names` stay as they are.

    What the note says of the fit is kept. What it tells the user to type is left out.
    """
    parts = {part for name in names for part in (name, *re.findall(r"\w+", name))}
    risky = sorted((p for p in parts if _CODE.search(p) or "`" in p), key=len, reverse=True)
    hidden = {_HIDDEN + j: name for j, name in enumerate(risky) if name in note}
    for code, name in hidden.items():
        note = re.sub(rf"(?<![\w`]){re.escape(name)}(?!\w|\(\))", chr(code), note)
    sentences = map(_sentence, re.split(r"(?<=\.) +(?=\D)", note))
    return " ".join(filter(None, sentences)).replace("`", "").translate(hidden)
