"""Telling users' own code from libraries, and sending it to workers."""

import io
import sys
import sysconfig
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from ibol_envs.kernels.source import PACKAGES

LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def is_users(module_name: str) -> bool:
    """Whether a module is neither this project nor an installed library, so that it may change and workers lack it."""
    if module_name.partition(".")[0] in (*PACKAGES, *sys.stdlib_module_names):
        return False
    return not str(getattr(sys.modules.get(module_name), "__file__", None) or "").startswith(LIBRARIES)


def dumps_with_code(value: Any) -> bytes:
    """Pickle with the code of users' modules included, for a worker that cannot import them."""
    finder = _ModuleFinder(io.BytesIO())
    finder.dump(value)
    added = [m for m in finder.modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(value))
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


class _ModuleFinder(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[ModuleType] = set()

    def reducer_override(self, value: Any) -> Any:
        self._note(value)
        return super().reducer_override(value)

    def _note(self, value: Any) -> None:
        """Note the user's module that this is or comes from, and those of the user's that it draws on."""
        if not isinstance(value, type | FunctionType | ModuleType):
            return
        name = value.__name__ if isinstance(value, ModuleType) else value.__module__
        module = sys.modules.get(name or "")
        if module and module not in self.modules and is_users(module.__name__):
            self.modules.add(module)
            for member in list(vars(module).values()) if name != "__main__" else []:
                self._note(member)
