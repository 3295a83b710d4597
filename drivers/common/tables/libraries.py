"""The libraries that only some formats need."""

from importlib import import_module
from types import ModuleType

from drivers.common.tables.errors import TableError


def library(module: str, extra: str) -> ModuleType:
    """Import a module that comes with an extra, or tell the user how to install that."""
    try:
        return import_module(module)
    except ImportError:
        name = module.partition(".")[0]
        raise TableError(f"It needs {name}, which is not installed. Run: pip install 'solardaq[{extra}]'") from None
