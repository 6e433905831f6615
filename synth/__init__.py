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
    from synth.files.problem import example as example
    from synth.files.problem import load_problem as load_problem
    from synth.files.readers import read_frf as read_frf
    from synth.jobs.analysis import Analysis as Analysis
    from synth.jobs.analyze import analyze as analyze
    from synth.jobs.certify import Certificate as Certificate
    from synth.jobs.certify import certify as certify
    from synth.jobs.comparison import Comparison as Comparison
    from synth.jobs.comparison import compare as compare
    from synth.jobs.design import design as design
    from synth.jobs.design import verify as verify
    from synth.jobs.export import Export as Export
    from synth.jobs.export import export as export
    from synth.jobs.program import fit as fit
    from synth.jobs.program import program as program
    from synth.jobs.result import Result as Result
    from synth.jobs.result import load_result as load_result
    from synth.jobs.trial import Trial as Trial
    from synth.jobs.trial import simulate as simulate
    from synth.jobs.tune import tune as tune
    from synth.jobs.tuning import Tuning as Tuning
    from synth.linear.block import Block as Block
    from synth.linear.measured import Measured as Measured
    from synth.loop.constraint import Constraint as Constraint
    from synth.loop.loop import Loop as Loop
    from synth.loop.problem import Problem as Problem
    from synth.loop.reset import Reset as Reset
    from synth.loop.reset import cglp as cglp
    from synth.loop.reset import clegg as clegg
    from synth.loop.reset import fore as fore
    from synth.loop.reset import sore as sore
    from synth.loop.scenario import Scenario as Scenario
    from synth.loop.sensor import Sensor as Sensor
    from synth.loop.spec import Room as Room
    from synth.loop.spec import Spec as Spec
    from synth.loop.tolerance import Tolerance as Tolerance
    from synth.simulation.event_loop.steady import SteadyState as SteadyState
    from synth.verification.checks import Status as Status

_NAMES_BY_MODULE = {
    "errors": ("InputError", "LoopError", "SynthError"),
    "families.family": ("Family",),
    "files.readers": ("read_frf",),
    "files.problem": ("example", "load_problem"),
    "simulation.event_loop.steady": ("SteadyState",),
    "jobs.analysis": ("Analysis",),
    "jobs.analyze": ("analyze",),
    "jobs.certify": ("Certificate", "certify"),
    "jobs.comparison": ("Comparison", "compare"),
    "jobs.design": ("design", "verify"),
    "jobs.export": ("Export", "export"),
    "jobs.program": ("fit", "program"),
    "jobs.result": ("Result", "load_result"),
    "jobs.trial": ("Trial", "simulate"),
    "jobs.tune": ("tune",),
    "jobs.tuning": ("Tuning",),
    "linear.block": ("Block",),
    "loop.constraint": ("Constraint",),
    "loop.loop": ("Loop", "Tolerance"),
    "linear.measured": ("Measured",),
    "loop.reset": ("Reset", "cglp", "clegg", "fore", "sore"),
    "loop.scenario": ("Scenario",),
    "loop.sensor": ("Sensor",),
    "loop.spec": ("Room", "Spec"),
    "loop.problem": ("Problem",),
    "verification.checks": ("Status",),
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
