"""Why a service would not act. Bad input is `ingest.problems.InputError`."""


class ServiceError(Exception):
    status = 500
    code = "error"


class Refused(ServiceError):
    """A policy, a budget or a permission forbids it."""

    status = 403
    code = "refused"


class NotFound(ServiceError):
    """It does not exist, or the caller may not know that it does."""

    status = 404
    code = "not_found"


class Conflict(ServiceError):
    """The present state does not allow it."""

    status = 409
    code = "conflict"


class Unavailable(ServiceError):
    """Something that the server depends on is away, or full. Asking again later may work."""

    status = 503
    code = "unavailable"
