"""What a proof says, what it leaves out, and how to ask for one."""

from collections.abc import Iterator, Sequence

from synth.simulation.rig.sampling import Sampling
from synth.verification.stability.matrices import PADE_ERROR_DEG
from synth.verification.stability.proofs import PlantProof, weakest

# `certify` takes so many states by default, and so many at most.
USUAL_STATES, MOST_STATES = 40, 100


def subject(proofs: Sequence[PlantProof], sampling: Sampling) -> str:
    """The loop that the outcome is for, with the plants that have that outcome."""
    loop = f"the sampled loop at {sampling.sample_rate:.10g} Hz"
    if sampling.is_assumed:
        loop = "the continuous loop"
    if len(proofs) == 1:
        return loop
    first = weakest(proofs)
    count = sum(each.status == first.status for each in proofs)
    if count == len(proofs):
        return f"{loop}, with each of the {count} plants"
    example = "such as " if count > 1 else ""
    return f"{loop}, with {count} of the {len(proofs)} plants ({example}{first.plant})"


def statement(proofs: Sequence[PlantProof], sampling: Sampling) -> str:
    """What is proved and for which loop, or why nothing is."""
    first = weakest(proofs)
    outcome = f"Stability is {first.status}"
    if first.status == "not tried":
        outcome = "A proof of stability was not tried"
    opening = f"{outcome} for {subject(proofs, sampling)}."
    if not first.proved:
        return f"{opening} {first.reason}"
    inputs = "bounded inputs" if _has_dwell(proofs) else "inputs of bounded size and slope"
    return f"{opening} Without inputs it comes to rest exponentially, and {inputs} keep it bounded."


def left_out(proofs: Sequence[PlantProof], sampling: Sampling, *, resets: bool) -> Iterator[str]:
    """All that a proof does not cover, a sentence each."""
    yield "Saturation, friction, and the rounding errors of the controller."
    if resets:
        yield "Settling under a constant reference or load. The loop may end in a limit cycle."
    if sampling.sensor.quantum:
        yield "Settling with the encoder, which counts as bounded noise."
    if sampling.is_assumed:
        yield "Sampling. With a sample_rate, the proof is for the controller that is exported."
    if resets and not _has_dwell(proofs):
        yield "Resets that pile up in a finite time. The proof holds until they do."
    if len(proofs) > 1:
        yield "Any plant between those that are listed, and a plant that changes while it runs."
    if pades := [each.pade for each in proofs if each.pade]:
        worst = min(pades, key=lambda pade: pade.up_to_hz)
        yield (
            f"The true delay above {worst.up_to_hz:.4g} Hz. Padé's all-pass of order {worst.order} "
            f"stands for {1e6 * worst.delay:.4g} µs, and is within {PADE_ERROR_DEG:g}° up to there."
        )
    for model in dict.fromkeys(each.model for each in proofs if each.model):
        low, high = model.band
        yield (
            f"The difference between {model.name} and its fitted model, which has order "
            f"{model.order} and is {100 * model.misfit:.2g} % from the data. Any mode outside "
            f"{low:.4g} to {high:.4g} Hz."
        )


def approximations(proofs: Sequence[PlantProof]) -> list[str]:
    """The approximations in a proof, in a few words each."""
    found = []
    if orders := [each.pade.order for each in proofs if each.pade]:
        found.append(f"Padé's all-pass of order {max(orders)} for the delay")
    if orders := [each.model.order for each in proofs if each.model]:
        found.append(f"a fitted model of order {max(orders)} for the measurement")
    return found


def how_to_ask(states: int, sampling: Sampling) -> str:
    """The sentence on how to have a program of so many `states` solved."""
    if states > MOST_STATES:
        delay = "" if sampling.is_assumed else " Each sample of delay is a state."
        return f"The program cannot take more than {MOST_STATES}.{delay}"
    flags = "" if sampling.is_assumed else f" --sample-rate {sampling.sample_rate:.10g}"
    if sampling.rule.prewarp:
        flags += f" --prewarp {sampling.rule.prewarp:.10g}"
    if sampling.add_hold:
        flags += " --add-hold"
    cost = ""
    if states > USUAL_STATES:
        flags += f" --max-states {states}"
        cost = " That may take minutes and gigabytes for each plant."
    return f"To try a proof, give the problem or the result to 'synth certify{flags}'.{cost}"


def _has_dwell(proofs: Sequence[PlantProof]) -> bool:
    """Whether time passes between resets in every proof. In a sampled loop it always does."""
    return all(each.dwell for each in proofs)
