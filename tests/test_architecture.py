import ast

import pytest
from cases import ROOT

import synth

LAYERS = [
    "version", "choices", "arrays", "errors", "quiet", "model", "harmonics", "transients",
    "verification", "families", "scoring", "requirements", "synthesis", "machine", "records",
    "files", "plots", "report", "jobs", "cli", "__main__",
]  # fmt: skip
MODULES = sorted(set((ROOT / "synth").rglob("*.py")) - {ROOT / "synth" / "__init__.py"})


def layers_imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("synth."):
            yield node.module.split(".")[1]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    own = [path for path in MODULES if path.relative_to(ROOT).parts[1].removesuffix(".py") == layer]
    assert own
    for path in own:
        assert set(layers_imported_by(path)) <= set(LAYERS[: LAYERS.index(layer) + 1]), path


def test_below_the_jobs_their_records_appear_in_annotations_alone():
    for path in MODULES:
        if path.relative_to(ROOT).parts[1] == "cli":
            continue
        tree = ast.parse(path.read_text(encoding="utf-8"))
        running = (one for one in tree.body if "if TYPE_CHECKING" not in ast.unparse(one))
        for node in (inner for one in running for inner in ast.walk(one)):
            if isinstance(node, ast.Import):
                assert "synth" not in [alias.name for alias in node.names], path
            elif isinstance(node, ast.ImportFrom) and node.module == "synth":
                assert {alias.name for alias in node.names} <= set(LAYERS), path


def test_the_public_names_are_those_that_type_checkers_see_and_the_manual_lists():
    tree = ast.parse((ROOT / "synth" / "__init__.py").read_text(encoding="utf-8"))
    declared = {
        alias.asname
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert declared - {None} == set(synth.__all__)
    for name in synth.__all__:
        assert getattr(synth, name).__doc__
        assert f"`{name}" in manual
