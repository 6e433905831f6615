"""The blocks of a problem file: expressions, coefficients in z, and files."""

import re
from typing import Any

import numpy as np

from synth.errors import InputError
from synth.files.problem_errors import locating_errors, validated
from synth.files.schema import DiscreteTable, LoopTable, ModelFile, PlantFile
from synth.files.toml import Document, Keys
from synth.linear.block import Block, StatedBlock, adjusted
from synth.linear.convert import Plant
from synth.linear.discrete import from_sections, from_z_polynomials
from synth.linear.expression import parse
from synth.linear.measured import Measured
from synth.loop.assembly import require_case_limit

FILE_NAME = re.compile(r"\.(csv|txt|xlsx|mat|uff|unv|npz|s\dp|ts)$", re.I)
# num = [1, 60], den = [1, 0] is probably the PI (s + 60)/s, given in z by mistake. It is doubted if
# a zero lies below minus this number.
_FAR_ZERO = 5


def read_blocks(document: Document, table: LoopTable) -> dict[str, Any]:
    """The plants and the controller's blocks, as arguments for a `Loop`."""
    given = table.given()
    plants = table.plant if isinstance(table.plant, list) else [table.plant]
    with locating_errors(document, "loop"):
        require_case_limit(len(plants))
    roles = (role for role in ("pre", "parallel", "post", "trigger", "linear") if role in given)
    return {
        "plant": [_read_block(document, "plant", plant, table.sample_rate) for plant in plants],
        **{role: _read_block(document, role, given[role], table.sample_rate) for role in roles},
    }


def _read_block(document: Document, role: str, given: Any, loop_rate: float | None) -> Plant:
    keys = "loop", role
    if not isinstance(given, dict):
        if isinstance(given, bool) or not isinstance(given, str | int | float):
            raise document.error(keys, 'Give an expression in s, in quotes, as in "1 + 60/s".')
        if isinstance(given, str) and FILE_NAME.search(given):
            raise document.error(keys, f'Write a file as {{ file = "{given}" }}.')
        with locating_errors(document, *keys):
            return parse(str(given))
    if "file" in given or (role == "plant" and not given.keys() & DiscreteTable.model_fields):
        return _from_file(document, keys, given)
    table = validated(document, DiscreteTable, given, keys)
    with locating_errors(document, *keys):
        block = _discrete(table, loop_rate, role)
        return adjusted(block, gain=table.gain)


def _discrete(table: DiscreteTable, loop_rate: float | None, role: str) -> Block:
    rate = loop_rate if table.sample_rate is None else table.sample_rate
    if rate is None:
        raise InputError(
            "Coefficients in z need a sample_rate; add it beside them or under [loop]."
        )
    form = table.model_fields_set - {"gain", "sample_rate"}
    if form == {"sos"}:
        return from_sections(table.sos, rate)
    if form == {"num", "den"} and table.num and table.den:
        return _from_num_den(table.num, table.den, rate, role)
    if form == {"b", "a"} and table.b and table.a:
        size = max(len(table.b), len(table.a))
        num, den = (terms + [0] * (size - len(terms)) for terms in (table.b, table.a))
        return from_z_polynomials(num, den, rate)
    raise InputError(
        "Give sos; or num and den, in falling powers of z; or b and a, in powers of 1/z."
    )


def _from_num_den(num: list[float], den: list[float], rate: float, role: str) -> Block:
    """The block num(z)/den(z). Raises or warns if they look like polynomials in s."""
    hint = f'If they are polynomials in s, write {role} = "tf({num}, {den})".'
    try:
        block = from_z_polynomials(num, den, rate)
    except InputError as error:
        raise InputError(f"{error} num and den are read in z. {hint}") from None
    how_read = f"num and den are read in z, at {rate:.10g} Hz"
    hint += " If they are in z, give them as b and a, in powers of 1/z."
    zeros, poles = np.roots(num), np.roots(den)
    # A pole that is stable in s and faster than 1 rad/s is unstable in z.
    if np.any((abs(poles) > 1 + 1e-6) & (poles.real <= 1e-6 * abs(poles))):
        raise InputError(f"{how_read}, where they are unstable. {hint}")
    if 0 < poles.size <= 2 and not poles.any():
        if role == "plant":
            raise InputError(f"{how_read}, where all the plant's poles are at z = 0. {hint}")
        if np.any(zeros.real < -_FAR_ZERO):
            return StatedBlock(block, rate, [*block.cautions, f"{how_read}. {hint}"])
    return block


def _from_file(document: Document, keys: Keys, given: dict[str, Any]) -> Plant:
    from synth.files import readers

    if keys[-1] != "plant":
        stored = validated(document, ModelFile, given, keys)
        with locating_errors(document, *keys):
            return readers.read_model(document.resolve(stored.file), stored.model)
    source = validated(document, PlantFile, given, keys)
    with locating_errors(document, *keys):
        plant = readers.read_plant(document.resolve(source.file), source, source.model)
        if isinstance(plant, Measured):
            plant.name, plant.unstable_poles = source.name or plant.name, source.unstable_poles
        elif unused := sorted(source.model_fields_set & {"name", "unstable_poles"}):
            raise InputError(f"{unused[0]} is for a measurement, and this is a model; remove it.")
        return plant
