"""Asked against achieved as JSON, which has no infinity: an infinite figure is written as null."""

import math

from synth.files.writing import Json
from synth.requirements import requirement_of
from synth.verification.checks import Check


def check_to_json(check: Check) -> Json:
    fields = {name: getattr(check, name) for name in ("name", "asked", "achieved", "hz", "plant")}
    return fields | ({"scenario": check.scenario} if check.scenario else {}) | {"met": check.met}


def check_from_json(content: Json) -> Check:
    name = content["name"]
    return Check(
        name,
        figure_from_json(content["asked"]),
        figure_from_json(content["achieved"]),
        content["hz"],
        content["plant"],
        content.get("scenario"),
        requirement_of(name).is_minimum(name),
    )


def figure_from_json(value: float | None) -> float:
    return math.inf if value is None else float(value)
