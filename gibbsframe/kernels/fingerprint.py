"""A digest of all the source that a kernel's machine code can depend on.

A kernel takes in the code of the kernels that it calls, and the values of the constants that it
reads. It can reach both only through the imports of its file.
"""

import ast
import functools
import hashlib
from collections.abc import Iterator
from pathlib import Path


def fingerprint(file: Path, module: str) -> bytes:
    """Of a module's file, and of those in its package that it imports, directly or not."""
    top, *below = module.split(".")
    package = file.parents[len(below) - (file.stem != "__init__")] if below else file.parent
    digests: dict[Path, bytes] = {}
    waiting = [file]
    while waiting:
        if (path := waiting.pop()) not in digests:
            status = path.stat()
            digests[path], imported = _read(path, package, top, status.st_mtime_ns, status.st_size)
            waiting += imported
    return hashlib.sha256(b"".join(digests[path] for path in sorted(digests))).digest()


@functools.cache
def _read(file: Path, package: Path, top: str, *_version: int) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files that it imports from the package named `top`."""
    source, imported = file.read_bytes(), []
    for level, names in _imports(ast.parse(source)):
        if level:
            imported += _files(file.parents[level - 1], names)
        elif names[0] == top:
            imported += _files(package, names[1:])
    return hashlib.sha256(source).digest(), imported


def _imports(node: ast.AST) -> Iterator[tuple[int, list[str]]]:
    """The leading dots and the whole dotted name of all that is imported outside functions."""
    if isinstance(node, ast.Import):
        yield from ((0, alias.name.split(".")) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        origin = node.module.split(".") if node.module else []
        yield from ((node.level, [*origin, alias.name]) for alias in node.names)
    elif not isinstance(node, ast.FunctionDef | ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imports(child)


def _files(folder: Path, names: list[str]) -> list[Path]:
    """The file of the innermost module in a dotted name, if there is one."""
    for name in names:
        if (folder / f"{name}.py").is_file():
            return [folder / f"{name}.py"]
        if not (folder / name).is_dir():
            break
        folder /= name
    return [path for path in [folder / "__init__.py"] if path.is_file()]
