"""Import the objects that an agent names, apart from every other agent's modules."""

import ast
import importlib
import inspect
import sys
from codecs import BOM_UTF8
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from ..agents.errors import InputError
from .files import reading
from .messages import unknown


class UserCode:
    """Modules in `folder` come first, and are in sys.modules only while they are imported."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[str, ModuleType] = {}

    def load(self, reference: object) -> object:
        """Return the object named "module:name"; a live object is returned as it is."""
        if not isinstance(reference, str):
            return reference
        module, _, name = reference.partition(":")
        try:
            with self._own_modules(module.partition(".")[0]):
                found: object = importlib.import_module(module)
        except (Exception, SystemExit) as error:
            raise InputError(self._failure(module, error)) from error
        for part in name.split("."):
            if not hasattr(found, part):
                names = [known for known in dir(found) if not known.startswith("_")]
                raise InputError(f"{module}: {unknown('name', part, names)}")
            found = getattr(found, part)
        return found

    def _is_local(self, top: str) -> bool:
        spec = PathFinder.find_spec(top, [str(self._folder)])
        if spec is None or spec.has_location:
            return spec is not None
        # A plain folder is a package only where no real module has its name.
        return getattr(sys.modules.get(top), "__file__", None) is None

    @contextmanager
    def _own_modules(self, top: str) -> Iterator[None]:
        importlib.invalidate_caches()
        shadowed = {name.partition(".")[0] for name in self._modules}
        if self._is_local(top):
            shadowed.add(top)
        hidden = {
            name: sys.modules.pop(name)
            for name in list(sys.modules)
            if name.partition(".")[0] in shadowed
        }
        before = set(sys.modules)
        sys.modules.update(self._modules)
        sys.path.insert(0, str(self._folder))
        # Cached bytecode would litter the folder, and can hide an edit made within a second.
        no_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            yield
        finally:
            sys.dont_write_bytecode = no_bytecode
            sys.path.remove(str(self._folder))
            added = set(sys.modules) - before
            local = {name for name in added if "." not in name and self._is_local(name)}
            for name in added:
                if name.partition(".")[0] in local:
                    self._modules[name] = sys.modules.pop(name)
            sys.modules.update(hidden)

    def _failure(self, module: str, error: BaseException) -> str:
        from traceback import extract_tb

        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            return f"no module {module!r} in {self._folder} or on Python's path"
        frames = extract_tb(error.__traceback__)
        own = [frame for frame in frames if Path(frame.filename).is_relative_to(self._folder)]
        own = [frame for frame in own if frame.filename != __file__]
        place = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
        return f"importing {module!r} failed{place}: {type(error).__name__}: {error}"


def local_modules(reference: str, folder: Path) -> list[Path]:
    """Return the files in `folder` that importing "module:name" reads, the module's own first."""
    found: list[Path] = []
    waiting = [reference.partition(":")[0]]
    while waiting:
        parts = waiting.pop(0).split(".")
        for end in range(len(parts), 0, -1):
            base = Path(*parts[:end])
            for path in (base / "__init__.py", base.with_name(base.name + ".py")):
                if path not in found and (folder / path).is_file():
                    found.append(path)
                    waiting += _imports(folder / path, path.parent.parts)
    return found


def code_digest(reference: object, folder: Path) -> str:
    """Return a digest of the source of an object, whatever its file's name and line endings."""
    if isinstance(reference, str):
        module, _, name = reference.partition(":")
        paths = [folder / path for path in local_modules(reference, folder)]
        sources = [name.encode()]
        for path in paths or [_installed_file(module, folder)]:
            with reading(path):
                sources.append(path.read_bytes().removeprefix(BOM_UTF8))
    else:
        try:
            sources = [inspect.getsource(reference).encode()]  # type: ignore[arg-type]
        except (OSError, TypeError):
            sources = [getattr(reference, "__qualname__", type(reference).__qualname__).encode()]
    digest = sha256()
    for source in sources:
        digest.update(sha256(b"\n".join(source.rstrip().splitlines())).digest())
    return digest.hexdigest()[:32]


def _installed_file(module: str, folder: Path) -> Path:
    """Find a module on Python's path, without running its packages."""
    top, *rest = module.split(".")
    spec = find_spec(top) if top != "__main__" else None
    for name in rest:
        spec = spec and PathFinder.find_spec(name, spec.submodule_search_locations or [])
    if spec is None or spec.origin is None:
        raise InputError(f"no module {module!r} in {folder} or on Python's path")
    return Path(spec.origin)


def _imports(source: Path, package: tuple[str, ...]) -> Iterator[str]:
    with reading(source):
        try:
            tree = ast.parse(source.read_bytes())
        except (SyntaxError, ValueError) as error:
            raise InputError(f"not valid Python: {error}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = list(package[: len(package) - node.level + 1]) if node.level else []
            base += [node.module] if node.module else []
            yield from (".".join([*base, alias.name]) for alias in node.names)
