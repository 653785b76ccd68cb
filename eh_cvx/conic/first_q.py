"""Where Table I starts on a large model. From any q it reaches the same optimum."""

import numpy as np

from eh_cvx.conic import backends
from eh_cvx.conic.model import ScaledModel
from eh_cvx.model.errors import InputError, SolverError
from eh_cvx.model.instance import Instance

_LEAST_TERMS = 2_000
"""With fewer subcarriers in all epochs together, a second model costs about what it saves."""

_MERGED = 16
"""So many subcarriers become one."""


def first_q(instance: Instance, solver: str) -> float:
    """The same solver's optimum on a few wide subcarriers, or else zero.

    It is usually within a percent, and saves three solves in five.
    """
    epochs, subcarriers, _ = instance.shape
    if epochs * subcarriers < _LEAST_TERMS or (count := subcarriers // _MERGED) < 2:
        return 0.0
    width, attempt = subcarriers / count, backends.attempts(solver)[0]
    try:
        coarse = instance.replace(
            cnr_per_w=instance.cnr_per_w[:, ((np.arange(count) + 0.5) * width).astype(int)] / width,
            subcarrier_bandwidth_hz=instance.subcarrier_bandwidth_hz * width,
        )
        model = ScaledModel(coarse, full=False, one_shot=True)
        status = backends.run(model.problem(attempt.damping), solver, attempt.options)
    except (
        InputError,
        SolverError,
    ):  # such as minimum rates that only the narrow subcarriers carry
        return 0.0
    return max(model.multipliers().q, 0.0) if status == "optimal" else 0.0
