"""How a problem file differs from the problem that a result was judged on."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from synth.files.problem import load_problem
from synth.files.stored_problem import block_from_json, problem_to_json
from synth.files.writing import Json
from synth.linear.block import Block
from synth.loop.loop import Loop, as_given
from synth.loop.problem import Problem
from synth.loop.spec import with_noise_bandwidth

_TOLERANCE = 1e-7  # a file has 12 digits, and finding roots loses some
_TABLES = ("reset", "sensor", "tolerance", "spec")
# These keys say where the data came from, and not what they are.
_DESCRIPTIONS = {"notes", "warnings", "cautions", "origin", "crossover"}


def changed_settings(path: Path, judged: Problem, filter: Block) -> list[str]:
    """The settings in which the file at `path` differs, such as "post" and "[reset]".

    A tuned problem has F in its pre and post, where the result has it as its `filter`.
    """
    stated = load_problem(path)
    if stated.spec is not None:
        stated = replace(stated, spec=with_noise_bandwidth(stated.spec, stated.loop.sample_rate))
    forms, loop = [judged], judged.loop
    if filter.roots.size:
        parts = as_given(loop)
        parts.update(pre=loop.pre * filter, post=loop.post / filter, crossover=None)
        forms.append(replace(judged, loop=Loop(**parts)))
    content = problem_to_json(stated)
    return min((list(_changes(content, problem_to_json(form))) for form in forms), key=len)


def _changes(first: Json, second: Json) -> Iterator[str]:
    loop, other_loop = first["loop"], second["loop"]
    for key in loop | other_loop:
        if key not in _DESCRIPTIONS and _differ(loop.get(key), other_loop.get(key)):
            yield "plant" if key == "plants" else key
    for table in _TABLES:
        if _differ(first.get(table), second.get(table)):
            yield f"[{table}]"


def _differ(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        if "zeros" in first and "zeros" in second:
            return _blocks_differ(block_from_json(first), block_from_json(second))
        ignored = _DESCRIPTIONS | ({"name"} if "frequency_hz" in first else set())
        keys = (first.keys() | second.keys()) - ignored
        return any(_differ(first.get(key), second.get(key)) for key in keys)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) != len(second) or any(map(_differ, first, second))
    if isinstance(first, np.ndarray | float | int) and isinstance(second, np.ndarray | float | int):
        is_same_shape = np.shape(first) == np.shape(second)
        return not (is_same_shape and np.allclose(first, second, rtol=_TOLERANCE, atol=0))
    return type(first) is not type(second) or first != second


def _blocks_differ(first: Block, second: Block) -> bool:
    """Whether the responses differ, since the roots may come in any order."""
    corners = np.append(abs(np.append(first.roots, second.roots)), 1.0)
    s = corners[corners > 0] * np.exp(1.5j)
    with np.errstate(all="ignore"):
        one, other = (Block(each.zeros, each.poles, each.gain)(s) for each in (first, second))
        is_close = np.allclose(one, other, rtol=_TOLERANCE, atol=0, equal_nan=True)
    return not is_close or _differ(first.delay, second.delay)
