"""The three verdicts."""

from enum import StrEnum


class Status(StrEnum):
    """`NOT_MET` says that this filter falls short; `INFEASIBLE`, that every filter does."""

    MET = "met"
    NOT_MET = "not_met"
    INFEASIBLE = "infeasible"
