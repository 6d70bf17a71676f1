"""Find kernels, variance estimators, bootstrap schemes and multipliers, through pluggy."""

import inspect
import os
import pickle
import platform
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from importlib import metadata
from types import SimpleNamespace
from typing import Any

import pandas as pd
import pluggy
from packaging.utils import canonicalize_name

from sdcp_sm import hookspecs
from sdcp_sm._version import __version__
from sdcp_sm.data.options import choice
from sdcp_sm.exceptions import PluginWarning, warn
from sdcp_sm.jump_test.estimator.kernel import Kernel
from sdcp_sm.jump_test.scan.context import BootstrapScheme, VarianceEstimator
from sdcp_sm.parts import gaussian, gumbel, kernels, observed, variance, wild
from sdcp_sm.shared.multipliers import Multipliers, check_moments

Part = Kernel | VarianceEstimator | BootstrapScheme | Multipliers

BUILT_IN = "sdcp-sm"
_SWITCH = "SDCP_SM_DISABLE_PLUGINS"
_HOOKS: dict[str, type] = {
    "sdcp_kernels": Kernel,
    "sdcp_variance_estimators": VarianceEstimator,
    "sdcp_bootstrap_schemes": BootstrapScheme,
    "sdcp_multipliers": Multipliers,
}
#: The argument of ``fit`` that takes each kind of part.
ARGUMENTS: dict[type, str] = {
    Kernel: "kernel",
    VarianceEstimator: "variance",
    BootstrapScheme: "bootstrap",
    Multipliers: "bootstrap",
}


def _key(part: Part) -> tuple[str, str]:
    """Return the argument and the name by which a part is asked for."""
    argument = next(name for kind, name in ARGUMENTS.items() if isinstance(part, kind))
    return argument, part.name


@dataclass(frozen=True, eq=False)
class _Source:
    """A plugin and the parts that it gave."""

    plugin: object
    package: str
    version: str
    parts: list[Part]

    def named(self, name: str) -> bool:
        """Return whether this is the package's name. An installed one has many spellings."""
        if self.version:
            return canonicalize_name(name) == canonicalize_name(self.package)
        return name == self.package

    def shared(self, other: "_Source") -> list[tuple[Part, Part]]:
        """Return the pairs of parts that have one kind and one name."""
        pairs = ((a, b) for a in self.parts for b in other.parts)
        return [(a, b) for a, b in pairs if a is not b and _key(a) == _key(b)]


_sources: list[_Source] = []
_lock = threading.RLock()
#: In a worker: the packages that its caller has, and the plugins that its caller registered.
_visit: ContextVar[tuple[set[str], list[_Source]] | None] = ContextVar("visit", default=None)


def _implementations(plugin: Any) -> list[tuple[str, Any]]:
    """Have pluggy find and validate the hooks of a module, class, object or single function."""
    if inspect.isfunction(plugin):
        plugin = SimpleNamespace(**{plugin.__name__: plugin})
    manager = pluggy.PluginManager("sdcp_sm")
    manager.add_hookspecs(hookspecs)
    manager.register(plugin() if inspect.isclass(plugin) else plugin)
    manager.check_pending()
    found = [(hook, i) for hook in _HOOKS for i in getattr(manager.hook, hook).get_hookimpls()]
    if not found:
        raise TypeError(f"it has none of {', '.join(_HOOKS)} marked with @sdcp_sm.hookimpl")
    return found


def _called(hook: str, implementation: Any) -> list[Part]:
    """Return the parts that one hook gives."""
    result = implementation.function()
    if result is None:
        return []
    items = list(result) if isinstance(result, Iterable) else [result]
    kind = _HOOKS[hook]
    wrong = [item for item in items if not isinstance(item, kind)]
    if wrong:
        raise TypeError(f"it returned {wrong[0]!r}, not a list of sdcp_sm.{kind.__name__}")
    return items


def _read(plugin: object, package: str, version: str) -> _Source:
    """Call each hook on its own, so that a fault has a name and spoils nothing else."""
    parts: list[Part] = []
    for hook, implementation in _implementations(plugin):
        try:
            parts += _called(hook, implementation)
        except Exception as error:
            warn(f"Skipped {hook} of the plugin {package!r}: {_reason(error)}", PluginWarning)
    return _Source(plugin, package, version, parts)


def _reason(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _add(source: _Source) -> None:
    _sources.append(source)
    for other in _sources:
        for kind, name in {_key(a) for a, _ in source.shared(other)}:
            warn(
                f"Both {other.package!r} and {source.package!r} offer a {kind} named {name!r}. "
                f"Say which, as in {kind}='{source.package}:{name}'.",
                PluginWarning,
            )


def _loaded() -> list[_Source]:
    """Return every source. The first call loads the built-in parts and the entry points."""
    with _lock:
        if not _sources:
            try:
                _load_all()
            except BaseException:
                _sources.clear()
                raise
        if (visit := _visit.get()) is None:
            return list(_sources)
        installed, brought = visit
        own = [s for s in _sources if s.package in installed or not s.version]
        return own + [s for s in brought if all(s.package != other.package for other in own)]


def _registered() -> list[_Source]:
    """Return the sources that belong to this process."""
    return [source for source in _loaded() if source in _sources]


def _load_all() -> None:
    for module in (kernels, variance, wild, gaussian, gumbel, observed):
        _add(_read(module, BUILT_IN, __version__))
    names = os.environ.get(_SWITCH, "").split(",")
    switched_off: set[str] = {canonicalize_name(name.strip()) for name in names}
    if not switched_off & {"1", "true", "yes", "all"}:
        for point in sorted(metadata.entry_points(group="sdcp_sm"), key=lambda p: p.name):
            _load(point, switched_off)


def _load(point: metadata.EntryPoint, switched_off: set[str]) -> None:
    package, version = (point.dist.name, point.dist.version) if point.dist else (point.name, "")
    if switched_off & {canonicalize_name(name) for name in (point.name, package, point.module)}:
        return
    try:
        source = _read(point.load(), package, version)
    except (Exception, SystemExit) as error:
        warn(f"Skipped the plugin {point.name!r} of {package}: {_reason(error)}", PluginWarning)
    else:
        _add(source)


class TravellingParts:
    """Goes with a task to another process, and makes names mean there what they mean here."""

    def __init__(self) -> None:
        self._home, self._sources = (platform.node(), os.getpid()), _loaded()

    def __getstate__(self) -> dict[str, Any]:
        from joblib import wrap_non_picklable_objects

        packed = []
        for source in self._sources:
            # A part that cannot be pickled stays behind, and matters only if it is asked for.
            with suppress(Exception):
                bare = replace(source, plugin=None, parts=[] if source.version else source.parts)
                packed.append(pickle.dumps(wrap_non_picklable_objects(bare, keep_wrapper=False)))
        return {"home": self._home, "packed": packed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._home, self._sources = state["home"], []
        for packed in state["packed"]:
            with suppress(Exception):
                self._sources.append(pickle.loads(packed))

    @contextmanager
    def available(self) -> Iterator[None]:
        """Offer the parts for the length of a task, and leave the worker's registry as it was."""
        installed = {source.package for source in self._sources if source.version}
        brought = [source for source in self._sources if not source.version]
        away = self._home != (platform.node(), os.getpid())
        token = _visit.set((installed, brought) if away else _visit.get())
        try:
            yield
        finally:
            _visit.reset(token)


def _label(plugin: object) -> str:
    named = plugin if hasattr(plugin, "__name__") else type(plugin)
    return str(getattr(named, "__name__", ""))


def _definition(value: Any, depth: int = 0) -> object:
    """Return what stays the same when the same code defines a function again."""
    if depth < 4 and inspect.isfunction(value):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        return [
            _definition(item, depth + 1) for item in (value.__code__, value.__defaults__, *held)
        ]
    if inspect.iscode(value):
        return value.co_code, value.co_names, [_definition(item, depth) for item in value.co_consts]
    if inspect.ismethod(value):
        return _definition(value.__func__, depth)
    return repr(value).split(" at 0x")[0]


def register(plugin: object) -> None:
    """Make a plugin's parts available by name, in this process.

    Registering a plugin again, as when a notebook cell is run twice, replaces it. If that
    changes the code of a part, a warning says so.

    Parameters
    ----------
    plugin : module, class, object or function
        Something with hooks marked by ``@sdcp_sm.hookimpl``, or one such function.

    Examples
    --------
    >>> @hookimpl
    ... def sdcp_kernels():
    ...     return [Kernel("half-cosine", lambda u: np.cos(np.pi * u / 2))]
    >>> register(sdcp_kernels)
    >>> "half-cosine" in set(list_parts()["name"])
    True
    >>> unregister(sdcp_kernels)
    """
    with _lock:
        earlier, label = _registered(), _label(plugin)
        if any(old.plugin is plugin and old.version for old in earlier):
            return
        try:
            source = _read(plugin, label, "")
        except (TypeError, pluggy.PluginValidationError) as error:
            raise TypeError(f"Cannot register the plugin {label!r}: {error}") from error
        changed = []
        names = {_key(part) for part in source.parts}
        for old in earlier:
            overlap = any(_key(part) in names for part in old.parts)
            if old.plugin is plugin or (old.package == label and not old.version and overlap):
                _sources.remove(old)
                pairs = old.shared(source)
                changed += [
                    a.name for a, b in pairs if _definition(a.function) != _definition(b.function)
                ]
        _add(source)
        if changed:
            warn(
                f"The plugin {label!r} replaces its earlier definition of {changed}.", PluginWarning
            )


def unregister(plugin: object) -> None:
    """Withdraw a plugin's parts. Nothing happens if it is not registered.

    Parameters
    ----------
    plugin : module, class, object, function or str
        What was given to :func:`register`, or a ``package`` from :func:`list_parts`.

    Examples
    --------
    >>> @hookimpl
    ... def sdcp_kernels():
    ...     return [Kernel("half-cosine", lambda u: np.cos(np.pi * u / 2))]
    >>> register(sdcp_kernels)
    >>> unregister(sdcp_kernels)
    >>> "half-cosine" in set(list_parts()["name"])
    False
    """
    with _lock:
        sources = [source for source in _registered() if source.package != BUILT_IN]
        label = plugin if isinstance(plugin, str) else _label(plugin)
        if label == BUILT_IN or (isinstance(plugin, str) and canonicalize_name(label) == BUILT_IN):
            raise ValueError("The built-in parts cannot be unregistered.")
        same = [source for source in sources if source.plugin is plugin]
        if not same and not isinstance(plugin, SimpleNamespace):
            same = [source for source in sources if source.named(label)]
        for source in same:
            _sources.remove(source)


def list_parts() -> pd.DataFrame:
    """List every part that has a name.

    Returns
    -------
    DataFrame
        ``kind`` (the argument of ``fit`` that takes the part), ``name``, ``package`` and
        ``version``. A plugin given to :func:`register` shows its own name, and no version.

    Examples
    --------
    >>> parts = list_parts()
    >>> parts.loc[parts["name"] == "wild", ["kind", "package"]].to_numpy().tolist()
    [['bootstrap', 'sdcp-sm']]
    """
    rows = [
        (argument, part.name, source.package, source.version)
        for kind, argument in ARGUMENTS.items()
        for source in _loaded()
        for part in source.parts
        if isinstance(part, kind)
    ]
    return pd.DataFrame(rows, columns=["kind", "name", "package", "version"])


def resolve(argument: str, wanted: object) -> Any:
    """Return the part itself, or the one that ``"name"`` or ``"package:name"`` stands for."""
    kinds = tuple(kind for kind, name in ARGUMENTS.items() if name == argument)
    if isinstance(wanted, kinds):
        return wanted
    if not isinstance(wanted, str):
        classes = " or ".join(f"sdcp_sm.{kind.__name__}" for kind in kinds)
        raise TypeError(
            f"`{argument}` must be a name or an {classes}, not {wanted!r}. Wrap a function as "
            f"sdcp_sm.{kinds[0].__name__}(name, function)."
        )
    offered = [(s, p) for s in _loaded() for p in s.parts if isinstance(p, kinds)]
    found = {
        id(p): (f"{s.package}:{p.name}", p)
        for s, p in offered
        if wanted == p.name
        or (wanted.endswith(f":{p.name}") and s.named(wanted[: -len(p.name) - 1]))
    }
    if not found:
        choice(argument, wanted, sorted({part.name for _, part in offered}))
    if len(found) > 1:
        raise ValueError(
            f"The {argument} name {wanted!r} is ambiguous. Pass the object itself, or one of "
            f"{[name for name, _ in found.values()]}."
        )
    return next(iter(found.values()))[1]


def resolve_multipliers(wanted: object) -> Multipliers | None:
    """Read `bootstrap` for a test that takes multipliers alone. None leaves it its own."""
    if wanted is None:
        return None
    if not isinstance(wanted, str | Multipliers | BootstrapScheme):
        raise TypeError(
            f"`bootstrap` must be a name or an sdcp_sm.Multipliers, not {wanted!r}. Wrap a "
            "function as sdcp_sm.Multipliers(name, function)."
        )
    part = resolve("bootstrap", wanted)
    if not isinstance(part, Multipliers):
        names = [p.name for s in _loaded() for p in s.parts if isinstance(p, Multipliers)]
        raise ValueError(
            f"The bootstrap scheme {part.name!r} serves the jump test alone. This test takes an "
            f"sdcp_sm.Multipliers, or the name of one; those registered are {sorted(names)}."
        )
    check_moments(part)
    return part


def parts_of(plugin: object) -> list[Part]:
    """Return the parts of a package, a plugin or a list. A faulty hook is an error here."""
    parts: list[Part]
    if isinstance(plugin, str):
        parts = [part for source in _loaded() if source.named(plugin) for part in source.parts]
        plugins = [source.plugin for source in _loaded() if source.named(plugin)]
    elif isinstance(plugin, Part | list | tuple):
        parts = list(plugin) if isinstance(plugin, list | tuple) else [plugin]
        plugins = []
    else:
        parts = _read(plugin, _label(plugin), "").parts
        plugins = [plugin]
    for each in filter(None, plugins):
        for hook, implementation in _implementations(each):
            _called(hook, implementation)
    if not parts or not all(isinstance(part, Part) for part in parts):
        packages = sorted({source.package for source in _loaded()})
        raise ValueError(
            f"{plugin!r} is no plugin with parts, and no list of them. If it is a package, install "
            f"it and check its entry point; those found are {packages}."
        )
    return parts


def origin(part: Part) -> str:
    """Say where a part comes from; nothing for a built-in one."""
    for source in _loaded():
        if any(part is offered for offered in source.parts):
            return (
                "" if source.package == BUILT_IN else f"{source.package} {source.version}".strip()
            )
    return "the caller"
