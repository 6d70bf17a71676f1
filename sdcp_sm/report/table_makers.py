"""Make the results known to stargazer and maketables, once the user has imported them."""

import html
import math
import re
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import pandas as pd

from sdcp_sm.report import escape
from sdcp_sm.report.import_hook import when_imported

#: stargazer's statistics, and their keys in maketables.
_STARGAZER_KEYS = {
    "nobs": "N",
    "r2": "r2",
    "r2_adj": "adj_r2",
    "within_r2": "r2_within",
    "resid_std_err": "rmse",
    "degree_freedom_resid": "df_resid",
    "degree_freedom": "df_model",
    "f_statistic": "fvalue",
    "f_p_value": "f_pvalue",
}
_STARGAZER_COLUMNS = {
    "cov_values": "b",
    "cov_std_err": "se",
    "conf_int_low_values": "ci95l",
    "conf_int_high_values": "ci95u",
}
_Names = Callable[[Any], list[str]]
#: Two word joiners, which have no width.
_MARK = "\u2060\u2060"
_LATEX_MARKUP = re.compile(r"[#$%&_{}\\~^<>|]")


def _stargazer_text() -> type:
    """Return a string type that equals its plain text, and is escaped as stargazer renders it."""
    label: Any = import_module("stargazer.label").Label

    class Text(str, label):  # type: ignore[misc]
        def __init__(self, text: str) -> None:
            line = escape.one_line(text)
            versions = {None: text, "html": html.escape(line), "LaTeX": escape.latex(line)}
            label.__init__(self, versions)

        def __str__(self) -> str:
            return label.__repr__(self)

        def __format__(self, spec: str) -> str:
            return format(str(self), spec)

        def __radd__(self, other: str) -> str:
            return other + str(self)

        def __reduce__(self) -> tuple[type, tuple[str]]:
            return str, (self[:],)

    return Text


def _join_stargazer(results: type, rows: Sequence[str], names_of: _Names) -> None:
    text = _stargazer_text()

    def extract(fit: Any) -> dict[str, Any]:
        table, stat = fit.__maketables_coef_table__, fit.__maketables_stat__
        names = [text(name) for name in names_of(fit)]
        # stargazer gives three stars to a p-value of NaN, and none to None.
        pvalues = [None if math.isnan(p) else p for p in table["p"]]
        return {
            "dependent_variable": text(fit.__maketables_depvar__),
            "cov_names": names,
            "p_values": dict(zip(names, pvalues, strict=True)),
            **{k: dict(zip(names, table[c], strict=True)) for k, c in _STARGAZER_COLUMNS.items()},
            **{key: stat(theirs) for key, theirs in _STARGAZER_KEYS.items()},
            **{row: text(stat(row)) for row in rows if stat(row)},
        }

    import_module("stargazer.translators").register_class(results, extract)
    # A row of the footer is shown only if some model has it, so other tables are as they were.
    table = import_module("stargazer.stargazer").Stargazer
    footer = getattr(table, "_auto_stats", [])
    footer[:0] = [("footer", row, row) for row in rows if ("footer", row, row) not in footer]


def _verbatim(text: str) -> str:
    """Mark text for maketables to escape in LaTeX, the one format in which it escapes nothing.

    The marks are invisible. The marked text joins the symbols that it translates by format.
    """
    if not _LATEX_MARKUP.search(text):
        return text
    symbols, marked = import_module("maketables.symbols").SYMBOLS, text.join([_MARK] * 2)
    if marked not in symbols:
        # The text goes first, as it may hold another symbol, and the bare mark last.
        unmarked = dict.fromkeys(["tex", "html", "docx", "typst", "plain"], "")
        ordered = {marked: {"tex": escape.latex(text)}} | symbols | {_MARK: unmarked}
        symbols.clear()
        symbols.update(ordered)
    return marked


def _join_maketables(results: type) -> None:
    extractors = import_module("maketables.extractors")
    plugin: Any = extractors.PluginExtractor

    class Extractor(plugin):  # type: ignore[misc]
        def can_handle(self, model: Any) -> bool:
            return isinstance(model, results)

        def coef_table(self, model: Any) -> pd.DataFrame:
            # No label reaches a category's name in a regime, so that is marked where it stands.
            def marked(name: str) -> str:
                category = re.search(r"(\[|C\().* \(regime \d+\)$", name)
                return ":".join(map(_verbatim, name.split(":"))) if category else name

            table = super().coef_table(model)
            return table.rename(index=marked) if len(table) else table

        def stat(self, model: Any, key: str) -> Any:
            value = super().stat(model, key)
            return _verbatim(value) if isinstance(value, str) else value

        def var_labels(self, model: Any) -> dict[str, str]:
            terms = self.coef_table(model).index
            names = [self.depvar(model), *(self.fixef_string(model) or "").split("+")]
            names += [part for term in terms for part in term.split(":") + re.findall(r"\w+", term)]
            own = import_module("maketables.mtable").MTable.DEFAULT_LABELS
            unsafe = (name for name in names if _LATEX_MARKUP.search(name))
            return {n: _verbatim(n) for n in unsafe if n not in own and _MARK not in n}

    # Whatever has params, bse and pvalues is read as a fit of statsmodels, before any plug-in
    # attribute is looked for, and register_extractor would add ours after that reader.
    extractors._EXTRACTOR_REGISTRY.insert(0, Extractor())  # noqa: SLF001


def register(results: type, rows: Sequence[str], names_of: _Names) -> None:
    """Register a class, the `rows` of text that it may have, and how to name its coefficients."""
    when_imported("stargazer.stargazer", lambda: _join_stargazer(results, rows, names_of))
    when_imported("maketables.extractors", lambda: _join_maketables(results))
