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
    {"core"},
    {"kernels"},
    {"data"},
    {"samplers"},
    {"priors", "schedules"},
    {"model"},
    {"running"},
    {"results"},
    {"verdict"},
    {"analysis"},
    {"report", "io", "testing"},
    {"cli", "plot", "sklearn"},
    {"__main__", "__init__"},
    {"parts"},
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


PARTS = [path for path in sorted(ROOT.glob("gibbsframe/parts/*")) if path.name[0] != "_"]
PROMISED = set(ROOT.joinpath("tests/public_interface.txt").read_text().splitlines())
# What the variables of these names hold, by the name under which its members are promised.
RECEIVERS = {"case": "gibbsframe.Case", "survey": "Survey", "fit": "AfterRun", "result": "Result"}
RECEIVERS |= {"block": "Block", "blocks": "Blocks"}


def check_public_names_only(paths, own_package):
    names = {
        name for path in paths for name in imported(path) if name.split(".")[0] == "gibbsframe"
    }
    text = "".join(path.read_text() for path in paths)
    assert {name for name in names if not name.startswith(own_package)} == {"gibbsframe"}
    assert set(re.findall(r"\bgf\.(\w+)", text)) <= set(gf.__all__)
    assert not re.findall(r"\b(?:blocks?|state|prior|case|survey|result)\._\w+", text)
    return text


@pytest.mark.parametrize("plugin", sorted((ROOT / "plugins").iterdir()), ids=lambda path: path.name)
def test_a_plugin_uses_public_names_only(plugin):
    paths = [path for path in plugin.rglob("*.py") if "tests" not in path.relative_to(plugin).parts]
    check_public_names_only(paths, "gibbsframe_")


@pytest.mark.parametrize("part", PARTS, ids=lambda path: path.stem)
def test_a_part_uses_public_names_only(part):
    paths = list(part.rglob("*.py")) if part.is_dir() else [part]
    text = check_public_names_only(paths, f"gibbsframe.parts.{part.stem}.")
    assert not re.findall(r"(?<!self)(?<!\))\._[a-z]\w*", text)
    for receiver, promised in RECEIVERS.items():
        used = set(re.findall(rf"(?<!result\.)\b{receiver}\.(\w+)", text))
        assert not {f"{promised}.{name}" for name in used} - PROMISED - {"Blocks.values"}


def test_no_other_file_imports_a_part():
    for own, others in modules():
        assert all(other[:3] == own[:3] for other in others if other[1] == "parts")


def test_the_rest_works_without_the_files_of_all_the_parts(tmp_path):
    script = """
import gibbsframe.parts
gibbsframe.parts.__path__.clear()
import gibbsframe as gf
data = gf.simulate(0, n_bands=60).data
result = gf.unmix(data, auto=True, seed=0, chains=2, warmup=10, draws=10, jobs=1)
gf.write_report(result, "report.html")
print(gf.apply(result, data).abundances.shape, *gf.registered("part"))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.startswith(b"(10, 3) gaps known"), done.stderr.decode()
    assert b"scale" not in done.stdout
