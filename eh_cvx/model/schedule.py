"""A tariff, an outage schedule or a traffic profile, as steps in time."""

import hashlib
from dataclasses import dataclass

import numpy as np

from eh_cvx.model.timing import DAY_S, Timing, stamp_s

OPEN_END_S = 30 * 365 * DAY_S
"""How long a last row holds that has no end, or one in the year 9999."""


@dataclass(frozen=True, repr=False)
class Schedule:
    """Each value holds from its start to the next. A pattern repeats after `span_s`."""

    starts_s: tuple[float, ...]
    values: tuple[float, ...]
    span_s: float
    timing: Timing | None = None  # of a file
    notes: tuple[str, ...] = ()
    unit: str | None = None  # of a file of prices: its header, or the stated unit
    credits: tuple[float, ...] = ()  # by how much each true price is lower, if any is negative
    announced: bool = False  # whether a policy may know the future of a file
    confirmed: bool = False  # whether its user has accepted values that look implausible

    @property
    def mean(self) -> float:
        """The mean over its span."""
        lengths_s = np.diff(np.maximum(self.starts_s, 0.0), append=self.span_s)
        return float(np.average(self.values, weights=lengths_s))

    @property
    def is_log(self) -> bool:
        """Whether it is a log of outages, which has a value before its first row too."""
        return self.starts_s[0] == -np.inf

    def __repr__(self) -> str:
        if len(self.values) == 1:
            return f"{self.values[0]:.12g}"
        kind = "file" if self.timing else "daily" if self.span_s == DAY_S else "weekly"
        first_s = stamp_s(self.timing.start) if self.timing else None
        data = repr((self.starts_s, self.values, self.span_s, first_s)).encode()
        digest = hashlib.sha256(data).hexdigest()[:12]
        kind = "announced " * self.announced + kind
        return f"{kind} {min(self.values):g} to {max(self.values):g} {digest}"
