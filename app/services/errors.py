"""Why a request was refused. Nothing is stored when one of these is raised."""

from app.core.faults import Fault


class Refusal(Exception):
    def __init__(self, code: str, detail: str, *faults: Fault) -> None:
        super().__init__(detail)
        self.code, self.detail, self.faults = code, detail, faults


class NotAuthenticated(Refusal):
    pass


class Forbidden(Refusal):
    pass


class NotFound(Refusal):
    pass


class Conflict(Refusal):
    """The request does not fit what is stored."""


class Stale(Refusal):
    """The caller meant to change a version of the trial that has since changed."""


class UpstreamFailed(Refusal):
    """Another system did not give what was asked of it."""


class TooManyRequests(Refusal):
    def __init__(self, code: str, detail: str, retry_after: int) -> None:
        super().__init__(code, detail)
        self.retry_after = retry_after


def conflict(code: str, field: str, detail: str) -> Conflict:
    return Conflict(code, detail, Fault((field,), detail))


def no_such_trial(trial_id: str) -> NotFound:
    return NotFound("trial_not_found", f"There is no trial {trial_id[:64]!r}.")
