"""The built-in systems. Every file here that defines ``MODEL`` is one."""

from importlib import import_module
from pkgutil import iter_modules

from .cavities import Model

_files = [import_module(f".{file.name}", __name__) for file in iter_modules(__path__)]
MODELS: dict[str, Model] = {file.MODEL.name: file.MODEL for file in _files if hasattr(file, "MODEL")}
