"""Act on another package when its user imports it, so that nobody else pays for the import."""

import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from sdcp_sm.exceptions import SdcpWarning, warn


class _ImportWatcher:
    """A finder of one module. The usual finder and loader do the work, and `action` follows."""

    def __init__(self, name: str, action: Callable[[], None]) -> None:
        self.name, self.action, self.searching = name, action, False

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != self.name or self.searching:
            return None
        # This finder is among those asked, and so may be others that ask all in their turn.
        self.searching = True
        try:
            finders = (each for each in sys.meta_path if hasattr(each, "find_spec"))
            spec = next(filter(None, (f.find_spec(name, path, target) for f in finders)), None)
        finally:
            self.searching = False
        if spec is not None and hasattr(spec.loader, "exec_module"):
            spec.loader = _WatchedLoader(spec.loader, self.act)  # type: ignore[assignment]
        return spec

    def act(self) -> None:
        """Run the action. A version that it does not know must not break the user's import."""
        try:
            self.action()
        except (ImportError, AttributeError, TypeError) as error:
            package = self.name.partition(".")[0]
            warn(f"sdcp_sm cannot register with this version of {package}: {error}", SdcpWarning)


class _WatchedLoader:
    """A loader that hands the module back to its own, and then calls `after`."""

    def __init__(self, loader: Any, after: Callable[[], None]) -> None:
        self._loader, self._after = loader, after

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._after()


def when_imported(name: str, action: Callable[[], None]) -> None:
    """Call `action` now if the module `name` is loaded, and otherwise as soon as it is."""
    watcher = _ImportWatcher(name, action)
    if sys.modules.get(name) is not None:
        watcher.act()
    else:
        sys.meta_path.insert(0, watcher)
