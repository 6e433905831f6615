"""The blocks of a problem file: expressions, coefficients in z, and files."""

import re
from typing import Any

from synth.errors import InputError
from synth.files import frf
from synth.files.placing import blaming, validated
from synth.files.schema import DiscreteTable, LoopTable, ModelFile, PlantFile
from synth.files.toml import Document, Keys
from synth.model.assembly import require_few_enough
from synth.model.block import Block, adjusted
from synth.model.convert import Plant
from synth.model.discrete import from_sections, from_z_polynomials
from synth.model.expression import parse
from synth.model.measured import Measured

FILE_NAME = re.compile(r"\.(csv|txt|xlsx|mat|uff|unv|npz|s\dp|ts)$", re.I)


def read_blocks(document: Document, table: LoopTable) -> dict[str, Any]:
    """The plants and the controller's blocks, as arguments for a `Loop`."""
    given = table.given()
    plants = table.plant if isinstance(table.plant, list) else [table.plant]
    with blaming(document, "loop"):
        require_few_enough(len(plants))
    roles = (role for role in ("pre", "parallel", "post", "trigger", "linear") if role in given)
    return {
        "plant": [_entry(document, "plant", one, table.sample_rate) for one in plants],
        **{role: _entry(document, role, given[role], table.sample_rate) for role in roles},
    }


def _entry(document: Document, role: str, given: Any, loop_rate: float | None) -> Plant:
    keys = "loop", role
    if not isinstance(given, dict):
        if isinstance(given, bool) or not isinstance(given, str | int | float):
            raise document.error(keys, 'Give an expression in s, in quotes, as in "1 + 60/s".')
        if isinstance(given, str) and FILE_NAME.search(given):
            raise document.error(keys, f'Write a file as {{ file = "{given}" }}.')
        with blaming(document, *keys):
            return parse(str(given))
    if "file" in given or (role == "plant" and not given.keys() & DiscreteTable.model_fields):
        return _from_file(document, keys, given)
    table = validated(document, DiscreteTable, given, keys)
    with blaming(document, *keys):
        return adjusted(_discrete(table, loop_rate), gain=table.gain)


def _discrete(table: DiscreteTable, loop_rate: float | None) -> Block:
    rate = loop_rate if table.sample_rate is None else table.sample_rate
    if rate is None:
        raise InputError(
            "Coefficients in z need a sample_rate; add it beside them or under [loop]."
        )
    form = table.model_fields_set - {"gain", "sample_rate"}
    if form == {"sos"}:
        return from_sections(table.sos, rate)
    if form == {"num", "den"} and table.num and table.den:
        return from_z_polynomials(table.num, table.den, rate)
    if form == {"b", "a"} and table.b and table.a:
        longer = len(table.b) - len(table.a)
        return from_z_polynomials(table.b + [0] * -longer, table.a + [0] * longer, rate)
    raise InputError(
        "Give sos; or num and den, in falling powers of z; or b and a, in powers of 1/z."
    )


def _from_file(document: Document, keys: Keys, given: dict[str, Any]) -> Plant:
    if keys[-1] != "plant":
        stored = validated(document, ModelFile, given, keys)
        with blaming(document, *keys):
            return frf.read_model(document.beside(stored.file), stored.model)
    source = validated(document, PlantFile, given, keys)
    with blaming(document, *keys):
        plant = frf.read_plant(document.beside(source.file), source, source.model)
        if isinstance(plant, Measured):
            plant.name, plant.unstable_poles = source.name or plant.name, source.unstable_poles
        elif needless := sorted(source.model_fields_set & {"name", "unstable_poles"}):
            raise InputError(f"{needless[0]} is for a measurement, and this is a model; remove it.")
        return plant
