"""Which code is the user's own. That code is copied and watched; a library's is only named."""

import site
import sys
import sysconfig
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType

import numpy as np

from pols.host.files import PACKAGE

SCRIPT = "__pols_script__"  # the name of the module in which a user's file is executed
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}  # a cluster may put others on PYTHONPATH


@cache
def is_library_file(file: str) -> bool:
    """Whether the file belongs to Python, to an installed package or to pols."""
    if file.startswith("<"):  # such as <stdin>, <string> or <frozen os>
        return file.startswith("<frozen")
    path = Path(file)
    if any(map(path.is_relative_to, _library_homes())):
        return True
    return not _INSTALL_FOLDERS.isdisjoint(path.parts)


def is_own_module(module: object) -> bool:
    if not isinstance(module, ModuleType):
        return False
    name = vars(module).get("__name__", "")
    is_importable = sys.modules.get(name) is module
    return not is_importable or name == "__main__" or _is_own_package(name.partition(".")[0])


def own_modules() -> dict[str, ModuleType]:
    """Those in `sys.modules`, without the program that is running."""
    modules = sys.modules.copy()
    packages = {name for name in modules if "." not in name and name != "__main__"}
    own_packages = set(filter(_is_own_package, packages))
    return {name: modules[name] for name in modules if name.partition(".")[0] in own_packages}


class LibraryObjects:
    """The objects that libraries hold as globals, such as a sentinel or NumPy's own generator.

    A library knows them by their identity, so a copy of one would not do.
    """

    def __init__(self) -> None:
        self._places: dict[str | None, dict[int, tuple[ModuleType, str]]] = {}

    def place_of(self, value: object) -> tuple[ModuleType, str] | None:
        """It is sought in the module of its class. A bare `object()` may be in any module."""
        home = None if type(value) is object else type(value).__module__
        if home not in self._places:
            modules = [sys.modules.get(home)] if home else sys.modules.copy().values()
            self._places[home] = {
                id(held): (module, name)
                for module in modules
                if isinstance(module, ModuleType) and not is_own_module(module)
                for name, held in vars(module).items()
                if name != "_"  # the last result at a prompt
            }
        return self._places[home].get(id(value))


def _is_own_package(name: str) -> bool:
    if name == SCRIPT:
        return True
    location = _location(sys.modules.get(name))
    if location is None or is_library_file(location):
        return False
    return not _has_extensions(name)


def _has_extensions(package: str) -> bool:
    """Compiled modules can be neither copied nor imported twice, wherever they are installed."""
    for name, module in sys.modules.copy().items():
        is_part = name == package or name.startswith(package + ".")
        if is_part and (_location(module) or "").endswith(tuple(EXTENSION_SUFFIXES)):
            return True
    return False


def _location(module: object) -> str | None:
    """Its file, or the folder of a package that has no __init__.py."""
    names = getattr(module, "__dict__", {})
    location = names.get("__file__") or next(iter(names.get("__path__", ())), None)
    return location if isinstance(location, str) else None


@cache
def _library_homes() -> list[str]:
    homes = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    homes += [*site.getsitepackages(), site.getusersitepackages()]
    beside_numpy = Path(np.__file__).parents[1]  # where `pip install --target` puts all packages
    return [*homes, str(beside_numpy), str(PACKAGE)]
