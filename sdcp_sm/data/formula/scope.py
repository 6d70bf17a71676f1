"""Find what the names in a formula stand for: columns first, then the caller's variables."""

import ast
import importlib
import keyword
import pickle
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from numbers import Integral
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sdcp_sm.data.columns.frames import as_pandas, named_column, own_index
from sdcp_sm.data.formula.expressions import Expression, plain

_LOOKUPS = ("map", "replace", "isin")


def caller_names(eval_env: Any, depth: int) -> Mapping[str, Any]:
    """Return the names that `eval_env` selects. The user is `depth` calls above the caller."""
    spaces: list[Any] = []
    if isinstance(eval_env, patsy.EvalEnvironment):
        spaces = [eval_env.namespace]
    elif isinstance(eval_env, Mapping):
        spaces = [eval_env]
    elif eval_env is not None and (not isinstance(eval_env, Integral) or int(eval_env) < -1):
        raise TypeError(
            "`eval_env` must be a depth in the call stack, -1 for no names, a mapping or a "
            f"patsy.EvalEnvironment, not {eval_env!r}."
        )
    elif eval_env != -1:
        # statsmodels counts the caller as 1, and patsy as 0; both find their names.
        level = int(eval_env or 0)
        for above in sorted({max(level - 1, 0), level}):
            with suppress(ValueError):
                spaces.append(patsy.EvalEnvironment.capture(depth + 1 + above).namespace)
    return ChainMap(*spaces, {"np": np})


class Scope(ast.NodeTransformer):
    """Collects what expressions use: `variables` with a value for each row, and other `names`."""

    def __init__(self, frame: pd.DataFrame, outer: Mapping[str, Any]) -> None:
        self.frame, self.outer = frame, outer
        self.variables: dict[str, Any] = {}
        self.names: dict[str, Any] = {}
        #: The column that gives each variable its values in new rows.
        self.sources: dict[str, Any] = {}
        self._uses: list[str] = []

    def column(self, name: Any) -> Expression:
        """Return the expression for a column, whatever its name."""
        self._uses = []
        code = self._variable(name, named_column(self.frame, name, "formula", "data")).id
        return Expression(str(name), code, self._uses, self.names)

    def expression(self, text: str) -> Expression:
        """Return the expression for some Python code."""
        self._uses = []
        tree = self.visit(ast.parse(text.strip(), mode="eval"))
        return Expression(text, ast.unparse(tree), self._uses, self.names)

    def _variable(self, source: Any, values: Any) -> ast.Name:
        name = next((name for name, known in self.sources.items() if known == source), None)
        if name is None:
            name = source if _is_name(source) else f"_v{len(self.sources)}_"
            self.sources[name], self.variables[name] = source, plain(values)
        self._uses += [name] * (name not in self._uses)
        return ast.Name(name, ast.Load())

    def _by_row(self, value: Any) -> bool:
        arrays = pd.Series | pd.DataFrame | pd.Index | pd.Categorical | np.ndarray | list
        sized = isinstance(value, arrays) and getattr(value, "shape", None) != ()
        return sized and len(value) == len(self.frame)

    def _require_index(self, text: str, value: Any) -> None:
        if (index := own_index(value)) is not None and not index.equals(self.frame.index):
            raise ValueError(
                f"`{text}` and `data` have different indexes. Make it a column of `data`, or "
                "align them first."
            )

    def _outer_value(self, text: str, given: Any) -> ast.Name | None:
        """Treat a variable of the caller's like a column, if it has a value for each row."""
        if not self._by_row(value := as_pandas(given, text)):
            return None
        self._require_index(text, given)
        if isinstance(value, list):
            value = np.asarray(value) if np.ndim(value) > 1 else pd.Series(value)
        if isinstance(value, pd.Categorical):
            value = pd.Series(value)
        if isinstance(value, pd.Series | pd.DataFrame):
            value = value.set_axis(self.frame.index)
        return self._variable(text, value)

    def _resolve(self, name: Any) -> ast.Name | None:
        if name in self.frame.columns:
            return self._variable(name, named_column(self.frame, name, "formula", "data"))
        with suppress(KeyError):
            value = self.outer[name]
            if (found := self._outer_value(name, value)) or name not in self.frame.index.names:
                self.names.update({} if found else {name: value})
                return found
        if name in self.frame.index.names:
            return self._variable(name, named_column(self.frame, name, "formula", "data"))
        return None

    def visit_Name(self, node: ast.Name) -> ast.AST:
        """Resolve a name."""
        return self._resolve(node.id) or node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Resolve ``Q("a name")``. Leave alone functions, and tables to look values up in."""
        if constant := self._constant(node):
            return constant
        called = node.func
        if isinstance(called, ast.Name):
            if called.id == "Q" and node.args and isinstance(node.args[0], ast.Constant):
                return self._resolve(node.args[0].value) or node
            self._keep(called.id)
        elif isinstance(called, ast.Attribute):
            called.value = self.visit(called.value)
        else:
            node.func = self.visit(called)
        lookup = isinstance(called, ast.Attribute) and called.attr in _LOOKUPS
        for j, argument in enumerate(node.args):
            if lookup and isinstance(argument, ast.Name) and argument.id not in self.frame.columns:
                self._keep(argument.id)
            else:
                node.args[j] = self.visit(argument)
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _constant(self, node: ast.Call) -> ast.Name | None:
        """Work out a call that uses no column, such as ``other.z.mean()`` or ``fit.predict()``."""
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        if any(name in self.frame.columns or name not in self.outer for name in names):
            return None
        known = {name: self.outer[name] for name in names}
        if all(callable(value) or isinstance(value, ModuleType) for value in known.values()):
            return None
        text = ast.unparse(node)
        try:
            with np.errstate(all="ignore"):
                value = patsy.EvalEnvironment([known]).eval(text)
            by_row = not np.isscalar(value) and len(value) == len(self.frame)
        except Exception:
            return None
        if not by_row:
            self.names[name := f"_c{len(self.names)}_"] = value
            return ast.Name(name, ast.Load())
        if not any(self._by_row(argument) for argument in known.values()):
            return self._outer_value(text, value)
        self._require_index(text, value)
        return None

    def _keep(self, name: str) -> None:
        with suppress(KeyError):
            self.names[name] = self.outer[name]

    def _member(self, node: ast.Attribute | ast.Subscript) -> ast.AST:
        """Resolve ``other.z`` and ``other["z"]``, where `other` is no column."""
        root = _root(node)
        if root is not None and root not in self.frame.columns:
            text = ast.unparse(node)
            try:
                value = patsy.EvalEnvironment([{root: self.outer[root]}]).eval(text)
            except (AttributeError, LookupError, TypeError):
                value = None
            if isinstance(node, ast.Attribute) and node.attr in ("values", "array"):
                return self.generic_visit(node)
            if found := self._outer_value(text, value):
                return found
        return self.generic_visit(node)

    visit_Attribute = visit_Subscript = _member


def _is_name(text: Any) -> bool:
    """Return whether a column's name can stand in code without hiding one of patsy's functions."""
    usable = isinstance(text, str) and text.isidentifier() and text.isascii()
    return usable and not keyword.iskeyword(text) and text not in patsy.builtins.__all__


def _root(node: ast.AST) -> str | None:
    """Return the name at the start of a chain of attributes and constant subscripts."""
    while isinstance(node, ast.Attribute | ast.Subscript):
        if isinstance(node, ast.Subscript) and any(
            isinstance(part, ast.Name) for part in ast.walk(node.slice)
        ):
            return None
        node = node.value
    return node.id if isinstance(node, ast.Name) else None


def packed(names: Mapping[str, Any]) -> dict[str, bytes | str]:
    """Pickle each value on its own, and name each module. What cannot be pickled is left out."""
    out: dict[str, bytes | str] = {}
    for name, value in names.items():
        with suppress(Exception):
            out[name] = value.__name__ if isinstance(value, ModuleType) else pickle.dumps(value)
    return out


def unpacked(names: Mapping[str, bytes | str]) -> Iterator[tuple[str, Any]]:
    """Yield those of the packed values that can be restored in this process."""
    for name, value in names.items():
        try:
            restored = (
                importlib.import_module(value) if isinstance(value, str) else pickle.loads(value)
            )
        except Exception:
            continue
        yield name, restored
