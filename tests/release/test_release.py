"""Programs and files written against a release keep working. Each folder here records one."""

import json
from pathlib import Path

import pytest
import surface
from cases import short_tune

import synth

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
PROBLEMS = RELEASES[-1] / "problems"
# The records that the jobs return may gain fields; nobody else builds them.
BUILT_BY_JOBS = ("Analysis", "Comparison", "Export", "Result", "SteadyState", "Trial", "Tuning")

every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def recorded(release, part):
    return json.loads((release / f"{part}.json").read_text())


def missing(old, new):
    return {key: lost for key in old if (lost := set(old[key]) - set(new[key]))}


def files(pattern, long=()):
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    names = [str(path.relative_to(Path(__file__).parent)) for path in paths]
    cases = [pytest.param(p, marks=[pytest.mark.long] if p.name in long else []) for p in paths]
    return pytest.mark.parametrize("path", cases, ids=names)


@every_release
def test_every_name_stays(release):
    assert not missing(recorded(release, "names"), {"synth": synth.__all__})


# These default to the loop's sensor, which is perfect in any loop of those releases.
SAME_MEANING = {("simulate", "noise"), ("simulate", "quantum")}


@every_release
def test_every_call_stays_valid_and_means_the_same(release):
    present = surface.callables()
    for name, old in recorded(release, "callables").items():
        new = {argument: (kind, default) for argument, kind, default in present[name]}
        by_position = [argument for argument, kind, _ in old if kind.startswith("POSITIONAL")]
        assert list(new)[: len(by_position)] == by_position, name
        for argument, kind, default in old:
            assert new[argument][0] in (kind, "POSITIONAL_OR_KEYWORD"), (name, argument)
            now = new.pop(argument)[1]
            assert default in ("required", now) or (name, argument) in SAME_MEANING, (
                name,
                argument,
            )
        if name not in BUILT_BY_JOBS:
            assert "required" not in [default for _, default in new.values()], name


def test_every_attribute_stays():
    present = surface.attributes(PROBLEMS)
    for release in RELEASES:
        assert not missing(recorded(release, "attributes"), present), release.name


@every_release
def test_every_flag_and_choice_stays(release):
    assert not missing(recorded(release, "flags"), surface.flags())


def test_every_json_key_stays(tmp_path):
    present = surface.json_keys(PROBLEMS, tmp_path)
    for release in RELEASES:
        assert not missing(recorded(release, "json_keys"), present), release.name


@pytest.mark.long
@files("tuning.json")
def test_every_key_and_attribute_of_a_tuning_stays(path, monkeypatch):
    monkeypatch.setattr(synth, "tune", short_tune)
    assert not missing(json.loads(path.read_text()), surface.tuning(path.parent / "problems"))


@files("c_names.json")
def test_every_c_name_stays(path, tmp_path):
    present = surface.c_names(path.parent / "problems", tmp_path)
    assert not missing(json.loads(path.read_text()), present)


@files("result-*.json", long=["result-tolerances.json"])
def test_a_result_opens_whole_and_its_figures_hold(path, tmp_path):
    result = synth.load_result(path)
    result.save(tmp_path / "saved.json")
    old, new = (json.loads(one.read_text()) for one in (path, tmp_path / "saved.json"))
    for key in old.keys() & {"noise_gain_peak", "noise_gain_peak_hz"}:  # they are computed again
        old[key] = pytest.approx(old[key], rel=1e-6)
    if "subject_to" in old["problem"]["design"]:  # it opens with a warning on the lost functions
        assert "holds no functions" in new["warnings"].pop() == new["remarks"].pop()["text"]
    assert {key: new[key] for key in old} == old | {"synth_version": synth.__version__}
    assert old["status"].replace("_", " ").upper() in repr(result)
    again = synth.verify(result.problem.loop, result.problem.spec, result, harmonics="hosidf")
    assert again.sigma2_formula == pytest.approx(old["sigma2_formula"], rel=1e-5)
    assert again.noise_gain == pytest.approx(old["noise_gain"], rel=1e-6)
    assert synth.export(again, 20_000).sos.shape == (max((old["order"] + 1) // 2, 1), 6)


@every_release
def test_the_default_design_is_the_same_filter(release):
    old, problem = synth.load_result(release / "result-met.json"), synth.example("spider")
    assert synth.design(problem.loop, problem.spec).filter.roots == pytest.approx(
        old.filter.roots, rel=1e-4
    )


@files("problems/*.toml")
def test_a_problem_opens_as_the_same_loop(path):
    old, shipped = synth.load_problem(path), synth.example(path.stem)
    assert old.loop.sensitivity([3, 30, 300], n=3) == pytest.approx(
        shipped.loop.sensitivity([3, 30, 300], n=3)
    )
    assert (old.spec.band, old.spec.sigma2_max) == (shipped.spec.band, shipped.spec.sigma2_max)
