"""Proving that a loop with its resets is stable."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from synth.controller.biquads import as_rule
from synth.errors import InputError, positive
from synth.files.results import certificate_to_json
from synth.files.writing import write_json
from synth.jobs.arguments import as_count
from synth.jobs.export import Export
from synth.jobs.result import Result
from synth.linear.block import Block
from synth.loop.frequency_test import frequency_test
from synth.loop.loop import Loop, cases
from synth.loop.margins import margins
from synth.loop.problem import Problem
from synth.presentation.text.stability import certificate_view
from synth.presentation.text.terminal import as_text
from synth.results.certificate import CertificateData
from synth.runtime.progress import progress_share
from synth.runtime.threads import one_blas_thread
from synth.simulation.rig.sampling import Sampling
from synth.verification.stability import statements
from synth.verification.stability.proofs import method_for, prove, weakest


class Certificate(CertificateData):
    __doc__ = CertificateData.__doc__

    def __repr__(self) -> str:
        return as_text(certificate_view(self))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the statement and all matrices as JSON, with all their digits."""
        write_json(Path(path), certificate_to_json(self))

    def plot(self, ax: Any = None) -> Any:
        """Draw the angle θ of the frequency test, on `ax` or on new axes, and return the axes."""
        from synth.presentation.plots.stability import plot_angle

        return plot_angle(self.frequency_tests, ax)


def certify(
    subject: Loop | Problem | Result | Export,
    sample_rate: float | None = None,
    *,
    prewarp: float | None = None,
    add_hold: bool = False,
    max_states: int = statements.USUAL_STATES,
) -> Certificate:
    """Try to prove the loop with its resets stable, around every plant and corner.

    With a sample rate the proof is for the sampled controller that `export` writes, and else for
    the continuous loop. It holds with every F.

    Parameters
    ----------
    subject : Loop, Problem, Result or Export
        A result brings its trigger, and an export also its sample rate, prewarp and hold.
    sample_rate, prewarp, add_hold
        As in `export`. The sample rate is by default that of the loop.
    max_states : int
        A loop with more states is not tried. The time grows with about their sixth power.

    Raises
    ------
    InputError
        A loop that is not proved is no error: see `Certificate.status`.

    Examples
    --------
    >>> import synth
    >>> certificate = synth.certify(synth.example("shaped_pci"))
    >>> certificate.proved, certificate.method, certificate.plants[0].P.shape
    (True, 'sampled', (9, 9))
    """
    if not 1 <= (max_states := as_count("max_states", max_states)) <= statements.MOST_STATES:
        raise InputError(f"max_states is {max_states}; give 1 to {statements.MOST_STATES}.")

    def why_too_large(sizes: list[int]) -> str | None:
        if (states := max(sizes)) <= max_states:
            return None
        ask = statements.how_to_ask(states, sampling)
        return f"It has {states} states, over {max_states}. {ask}"

    with one_blas_thread():
        loop, trigger, sampling = _loop_and_settings(subject, sample_rate, prewarp, add_hold)
        with progress_share(0.2, "Running the frequency test"):
            tests = tuple(frequency_test(case.with_trigger(trigger)) for case in cases(loop))
        with progress_share(0.8, steps=1):
            proofs = prove(cases(loop), trigger, sampling, why_too_large)
    left_out = statements.left_out(proofs, sampling, resets=cases(loop)[0].resets)
    return Certificate(
        name=loop.name,
        method=method_for(sampling),
        sample_rate=None if sampling.is_assumed else sampling.sample_rate,
        statement=statements.statement(proofs, sampling),
        left_out=tuple(left_out) if weakest(proofs).proved else (),
        plants=tuple(proofs),
        frequency_tests=tests,
    )


def _loop_and_settings(
    subject: object, sample_rate: float | None, prewarp: float | None, add_hold: bool
) -> tuple[Loop, Block | None, Sampling]:
    """The loop, any designed C_s, and how they are sampled."""
    if isinstance(subject, Export):
        if sample_rate is not None or prewarp is not None or add_hold:
            raise InputError(
                "An export has its own sample rate, prewarp and hold; leave these out, or give "
                "its result."
            )
        return subject._loop, subject.result.trigger, subject._sampling
    trigger = subject.trigger if isinstance(subject, Result) else None
    problem = subject.problem if isinstance(subject, Result) else subject
    loop = problem.loop if isinstance(problem, Problem) else problem
    if not isinstance(loop, Loop):
        raise InputError(
            "Give a synth.Loop, Problem, Result or Export. A file's problem is "
            "synth.load_problem(path), and a tuning's result is tuning.reset.result."
        )
    sampling = Sampling.of(loop, margins(cases(loop)[0]))
    rate = loop.sample_rate if sample_rate is None else positive("sample_rate", sample_rate)
    if rate is not None:
        sampling = replace(
            sampling, rule=as_rule(rate, prewarp), add_hold=bool(add_hold), is_assumed=False
        )
    elif prewarp is not None or add_hold:
        raise InputError("prewarp and an added hold are for a sampled loop; give a sample rate.")
    return loop, trigger, sampling
