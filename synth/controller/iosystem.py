"""The sampled controller as a python-control system, on the rig's own kernel."""

from typing import TYPE_CHECKING

import numpy as np

from synth.arrays import Floats
from synth.controller import kernel
from synth.controller.controller import Controller, kept_columns

if TYPE_CHECKING:
    import control


def as_iosystem(controller: Controller) -> "control.NonlinearIOSystem":
    """A system from "e" to "u". Its last states: "faults", the previous "output" and "trigger".

    With a dwell, the state "wait" comes before those.
    """
    import control

    tables, kept = controller.tables(), kept_columns(controller)

    def sample(state: Floats, error: Floats) -> tuple[Floats, float]:
        # The carries of Kahan's sum start at zero each time. Double precision does not need them.
        memory = kernel.cleared(controller.winding.size, np.float64)
        memory[kernel.STATE, kept] = state
        output = kernel.step(tables, memory, float(np.ravel(error)[0]), controller.largest_error)
        return memory[kernel.STATE, kept], output

    return control.NonlinearIOSystem(
        lambda time, state, error, params: sample(state, error)[0],
        lambda time, state, error, params: np.array([sample(state, error)[1]]),
        inputs="e",
        outputs="u",
        states=[
            *(f"x[{k}]" for k in range(controller.in_use.sum())),
            *(["wait"] if kept[kernel.WAIT] else []),
            "faults",
            "output",
            "trigger",
        ],
        dt=1 / controller.sample_rate,
    )
