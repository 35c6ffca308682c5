# The core's statuses, as Python names and exceptions.


class Status:
    """The values of a summary's ``status``."""

    OK = STSMC_OK
    INFINITE_DATA = STSMC_INFINITE_DATA
    OUT_OF_RANGE = STSMC_OUT_OF_RANGE
    INDEFINITE = STSMC_INDEFINITE
    IMPOSSIBLE = STSMC_IMPOSSIBLE
    NO_DERIVATIVE = STSMC_NO_DERIVATIVE
    OUTSIDE_SUPPORT = STSMC_OUTSIDE_SUPPORT
    UNBOUNDED = STSMC_UNBOUNDED
    NO_MODE = STSMC_NO_MODE


class FilterError(ValueError):
    """The filter could not go on.

    Attributes
    ----------
    status : int
        One of the values in `Status`.
    time : int
        The failing step, counted from 0.
    """

    def __init__(self, status, time, method="standard"):
        super().__init__(status, time, method)
        self.status, self.time, self.method = status, time, method

    def __str__(self):
        text = f"{stsmc_message(self.status).decode()}, at step {self.time}"
        if self.status == STSMC_INDEFINITE and self.method == "standard":
            text += '; if rounding is the cause, method="sqrt" avoids it'
        return text


cdef check_call(int status):
    if status != STSMC_OK:
        raise ValueError(stsmc_message(status).decode())
