"""The error for a failure of the machinery around a run."""


class ServiceError(RuntimeError):
    """A Prefect server or a Dask cluster cannot be used. The message names the fix."""
