"""What plots and tables call a loop before and after its design."""

from synth.model.block import Block


def stage_labels(filter: Block | None, trigger: Block | None) -> tuple[str, str]:
    """The loop as given, and with the `filter` and the `trigger` that were designed for it."""
    if trigger is None:
        return "without F", "with F"
    return "as given", "with F and C_s" if filter else "with C_s"
