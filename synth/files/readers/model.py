"""A plant or a controller block that a MAT-file holds as a tf, zpk or ss model."""

import os
from collections.abc import Callable
from pathlib import Path

from synth.errors import InputError, naming
from synth.files.reader_options import FrfOptions, choose
from synth.files.readers.contents import StoredModel
from synth.files.readers.formats import opened
from synth.files.readers.frf import extract_response
from synth.files.readers.guessing import OnlyModelsError
from synth.files.readers.guessing.systems import how_to_save
from synth.linear import discrete
from synth.linear.block import Block, adjusted, from_polynomials
from synth.linear.convert import Plant
from synth.linear.roots import from_state_space

_Conversions = dict[str, Callable[..., Block]]
_CONTINUOUS: _Conversions = {"tf": from_polynomials, "zpk": Block, "ss": from_state_space}
_DISCRETE: _Conversions = {
    "tf": discrete.from_z_polynomials,
    "zpk": discrete.from_z_roots,
    "ss": discrete.from_z_state_space,
}


def read_model(path: str | os.PathLike[str], model: int | str | None = None) -> Block:
    """The only model in a MAT-file, or the one with this number or name, with its delays."""
    with opened(path) as (_, contents):
        return _chosen_block(contents.models, model)


def read_plant(
    path: str | os.PathLike[str], options: FrfOptions, model: int | str | None = None
) -> Plant:
    """The measurement in a file, or the model if one is chosen or there is nothing else."""
    given = [name for name in FrfOptions.model_fields if getattr(options, name) is not None]
    with opened(path) as (kind, contents):
        if model is None:
            try:
                return extract_response(contents, kind, Path(path), options).measured
            except OnlyModelsError:
                if given:
                    raise
        if given:
            raise InputError(f"{given[0]} is an option for a measurement; remove it or model.")
        return _chosen_block(contents.models, model)


def _chosen_block(models: list[StoredModel], wanted: int | str | None) -> Block:
    if not models:
        raise InputError(f"Found no tf, zpk or ss model. {how_to_save('sys')}")
    names = {number: model.name for number, model in enumerate(models, 1)}
    model = models[choose(names, wanted, "model") - 1]
    with naming(model.name):
        return _as_block(model)


def _as_block(model: StoredModel) -> Block:
    if model.fault:
        raise InputError(model.fault)
    parts, seconds = model.parts, model.time_unit
    if model.sample_time:
        if model.delay % 1:
            raise InputError(
                f"Its delay is {model.delay:g}, but a discrete model's is a whole number of "
                "samples. Divide it by Ts, or give it as the loop's delay."
            )
        rate = discrete.rate_for(model.sample_time * seconds)
        return adjusted(_DISCRETE[model.form](*parts, rate), delay=model.delay / rate)
    block = _CONTINUOUS[model.form](*parts)
    gain = block.gain / seconds**block.relative_degree
    return Block(block.zeros / seconds, block.poles / seconds, gain, model.delay * seconds)
