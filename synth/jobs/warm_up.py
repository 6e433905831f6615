"""A short run of each simulator, which compiles its kernels and saves them.

On a command's first run this goes on in a second process. The command itself starts with the event
loop, so the other kernels come first here, in the order in which a design and an export need them.
"""

from dataclasses import replace

import numpy as np

from synth.controller.biquads import Tustin
from synth.estimators.filters.fast_transient import FastTransient
from synth.estimators.sampled.batch import Additions, BatchLoop, Inputs
from synth.linear.expression import parse
from synth.loop.loop import Loop, cases
from synth.loop.reset import cglp
from synth.loop.scenario import Scenario
from synth.simulation.rig.precision import filtered
from synth.simulation.rig.rig import Signals
from synth.simulation.rig.sampling import Sampling
from synth.simulation.stepper.stepper import respond


def compile_kernels() -> None:
    loop = Loop(
        plant="1e4 / s^2", post="pid(kp=10, fi=5, fd=30, ft=300)", reset=cglp(fl=80, ff=350)
    )
    (case,), sampling = cases(loop), Sampling(Tustin(1e4), crossover_hz=100)
    move, ones = Scenario(signal="move", duration=0.02), np.ones(10)

    rig = sampling.loop(case, ["given"]).rigs["given"]
    rig.run(Signals(reference=ones))
    BatchLoop(case, sampling).run(Additions(), Inputs(), samples=10)
    FastTransient(case, move, horizon=0.05).run(parse("notch(30, 2, 1)"))
    respond(case, move)
    for precision in (np.float32, np.float64):
        rig.controller.run(ones, precision)
        filtered(np.ones((1, 6), precision), ones.astype(precision))
        replace(rig, precision=precision).run(Signals(reference=ones))
