"""Heavy libraries, which are installed only on request."""

from importlib import import_module
from types import ModuleType

from daq.common.errors import DaqError


def extra(name: str, module: str) -> ModuleType:
    """Import a module that comes with the extra `name`, or tell the user how to install that."""
    try:
        return import_module(module)
    except ImportError:
        library = module.partition(".")[0]
        raise DaqError(f"This needs {library}, which is not installed. Run: pip install 'solardaq[{name}]'") from None
