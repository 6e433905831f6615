"""synth, the filter synthesiser for reset control.

The names below are the public surface; the submodules are private. Each name is imported on first
use, so that the command line starts without SciPy.
"""

import importlib
from typing import TYPE_CHECKING

from synth.version import VERSION

__version__ = VERSION

if TYPE_CHECKING:
    from synth.errors import InputError as InputError
    from synth.errors import LoopError as LoopError
    from synth.errors import SynthError as SynthError
    from synth.families.family import Family as Family
    from synth.files.frf import read_frf as read_frf
    from synth.files.problem import example as example
    from synth.files.problem import load_problem as load_problem
    from synth.harmonics.steady import SteadyState as SteadyState
    from synth.jobs.analysis import Analysis as Analysis
    from synth.jobs.analysis import analyze as analyze
    from synth.jobs.comparison import Comparison as Comparison
    from synth.jobs.comparison import compare as compare
    from synth.jobs.design import design as design
    from synth.jobs.design import verify as verify
    from synth.jobs.export import Export as Export
    from synth.jobs.export import export as export
    from synth.jobs.result import Result as Result
    from synth.jobs.result import load_result as load_result
    from synth.jobs.trial import Trial as Trial
    from synth.jobs.trial import simulate as simulate
    from synth.model.block import Block as Block
    from synth.model.loop import Loop as Loop
    from synth.model.loop import Tolerance as Tolerance
    from synth.model.measured import Measured as Measured
    from synth.model.reset import Reset as Reset
    from synth.model.reset import cglp as cglp
    from synth.model.reset import clegg as clegg
    from synth.model.reset import fore as fore
    from synth.model.reset import sore as sore
    from synth.model.room import Room as Room
    from synth.model.scenario import Scenario as Scenario
    from synth.model.spec import Spec as Spec
    from synth.records.problem import Problem as Problem
    from synth.records.status import Status as Status

_NAMES_BY_MODULE = {
    "errors": ("InputError", "LoopError", "SynthError"),
    "families.family": ("Family",),
    "files.frf": ("read_frf",),
    "files.problem": ("example", "load_problem"),
    "harmonics.steady": ("SteadyState",),
    "jobs.analysis": ("Analysis", "analyze"),
    "jobs.comparison": ("Comparison", "compare"),
    "jobs.design": ("design", "verify"),
    "jobs.export": ("Export", "export"),
    "jobs.result": ("Result", "load_result"),
    "jobs.trial": ("Trial", "simulate"),
    "model.block": ("Block",),
    "model.loop": ("Loop", "Tolerance"),
    "model.measured": ("Measured",),
    "model.reset": ("Reset", "cglp", "clegg", "fore", "sore"),
    "model.room": ("Room",),
    "model.scenario": ("Scenario",),
    "model.spec": ("Spec",),
    "records.problem": ("Problem",),
    "records.status": ("Status",),
}
_MODULE_BY_NAME = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_MODULE_BY_NAME)

    def __getattr__(name: str) -> object:
        if name not in _MODULE_BY_NAME:
            raise AttributeError(f"module 'synth' has no attribute '{name}'")
        return getattr(importlib.import_module(f"synth.{_MODULE_BY_NAME[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
