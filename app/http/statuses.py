"""The HTTP status of each kind of refusal."""

from app.services import errors


class MalformedBody(errors.Refusal):
    pass


class BodyTooLarge(errors.Refusal):
    pass


class WrongMediaType(errors.Refusal):
    pass


_STATUSES: dict[type[errors.Refusal], int] = {
    MalformedBody: 400,
    errors.NotAuthenticated: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.Stale: 412,
    BodyTooLarge: 413,
    WrongMediaType: 415,
    errors.TooManyRequests: 429,
    errors.UpstreamFailed: 502,
}


def status_of(refusal: errors.Refusal) -> int:
    return next(_STATUSES[kind] for kind in type(refusal).__mro__ if kind in _STATUSES)
