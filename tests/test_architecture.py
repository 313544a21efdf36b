"""Imports run downwards only, parts stand alone, and plugins use public names only."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import gibbsframe as gf

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"core", "kernels"},
    {"data"},
    {"samplers", "mixing"},
    {"priors", "schedules"},
    {"parts"},
    {"model"},
    {"running"},
    {"results"},
    {"analysis"},
    {"report", "io", "testing"},
    {"cli", "plot", "sklearn"},
    {"__main__", "__init__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_downwards():
    upwards, count = [], 0
    for path in (ROOT / "gibbsframe").rglob("*.py"):
        own = path.relative_to(ROOT / "gibbsframe").with_suffix("").parts[0]
        for name in imported(path):
            if name.split(".")[0] == "gibbsframe":
                other, count = [*name.split("."), "__init__"][1], count + 1
                if other != own and LEVEL.get(other, LEVEL["__init__"]) >= LEVEL[own]:
                    upwards.append(f"{path.relative_to(ROOT)} imports {name}")
    assert count > 100 and not upwards


def modules():
    """Each module's name, as a tuple, with those of the package's modules that it imports."""
    paths = {p.relative_to(ROOT).with_suffix("").parts: p for p in ROOT.glob("gibbsframe/**/*.py")}
    for own, path in paths.items():
        names = (tuple(name.split(".")) for name in imported(path))
        found = ((name, name[:-1], (*name[:-1], "__init__")) for name in names)
        yield own, {next((key for key in keys if key in paths), None) for keys in found} - {None}


def check_no_cycles(imports):
    """Among the files and folders that share a parent, at every depth."""
    graph = {}
    for own, others in imports:
        for other in others - {own}:
            depth = next(n for n, (a, b) in enumerate(zip(own, other, strict=False)) if a != b)
            graph.setdefault(own[: depth + 1], set()).add(other[: depth + 1])
    graphlib.TopologicalSorter(graph).prepare()
    return graph


def test_imports_never_run_in_a_circle():
    graph = check_no_cycles(modules())
    assert ("gibbsframe", "io", "parsing") in graph["gibbsframe", "io", "readers"]
    with pytest.raises(graphlib.CycleError):
        check_no_cycles(
            [(("a", "b", "x"), {("a", "c", "y")}), (("a", "c", "z"), {("a", "b", "w")})]
        )


OPTIONS = ["background", "gaps", "known", "noise", "scale", "smooth"]


@pytest.mark.parametrize("part", OPTIONS)
def test_no_file_imports_a_part(part):
    assert (ROOT / "gibbsframe" / "parts" / f"{part}.py").exists()
    assert not [own for own, others in modules() if ("gibbsframe", "parts", part) in others]


def test_the_rest_works_without_the_files_of_the_options(tmp_path):
    script = """
import pkgutil, sys
gone = ("background", "drift", "gaps", "known", "scale", "smooth", "spikes")
listing = pkgutil.iter_modules
pkgutil.iter_modules = lambda path: [
    m for m in listing(path) if not (path[0].endswith("parts") and m.name in gone)
]
sys.modules.update({f"gibbsframe.parts.{name}": None for name in gone})
import gibbsframe as gf
data = gf.simulate(0, n_bands=60).data
result = gf.unmix(data, 3, seed=0, chains=2, warmup=10, draws=10, jobs=1)
gf.write_report(result, "report.html")
print(gf.apply(result, data).abundances.shape, "scale" in gf.registered("part"))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.strip() == b"(10, 3) False", done.stderr.decode()


@pytest.mark.parametrize("plugin", sorted((ROOT / "plugins").iterdir()), ids=lambda path: path.name)
def test_a_plugin_uses_public_names_only(plugin):
    paths = [path for path in plugin.rglob("*.py") if "tests" not in path.relative_to(plugin).parts]
    names = {
        name for path in paths for name in imported(path) if name.split(".")[0] == "gibbsframe"
    }
    text = "".join(path.read_text() for path in paths)
    assert names == {"gibbsframe"}
    assert set(re.findall(r"\bgf\.(\w+)", text)) <= set(gf.__all__)
    assert not re.findall(r"\b(?:block|state|prior)\._\w+", text)
