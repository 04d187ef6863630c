"""How a case can end."""

from __future__ import annotations

from enum import StrEnum


class Outcome(StrEnum):
    RIGHT = "right"
    INCONCLUSIVE = "inconclusive"
    WRONG_VERDICT = "wrong verdict"
    WRONG_NUMBER = "wrong number"
    INTERNAL_ERROR = "internal error"
    REFUSED = "refused valid input"
    TIMED_OUT = "timed out"
    HUNT_ERROR = "fault in the hunt"

    @property
    def is_failure(self) -> bool:
        return self not in (Outcome.RIGHT, Outcome.INCONCLUSIVE)


class Finding(Exception):
    """Ends a case with any outcome but the right one."""

    def __init__(self, outcome: Outcome, message: str) -> None:
        super().__init__(message)
        self.outcome = outcome
