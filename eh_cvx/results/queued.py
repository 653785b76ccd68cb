"""What a solution or a run tells of its queues."""

from typing import Any

import numpy as np

from eh_cvx.model.errors import InputError
from eh_cvx.model.queues import has_queues
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import carried_bits
from eh_cvx.results.queues import QueueFigures, QueuePath, queue_figures, queue_path
from eh_cvx.results.score import Fact


class Queued:
    """A result with an `instance` and an `allocation`.

    A run also has the `_bits` that it sent, and `_bit_seconds`, the exact area under its queues.
    """

    @property
    def queue_bits(self) -> Floats:
        """What is still queued as each epoch ends, (epochs, users)."""
        return path_of(self).end_bits

    @property
    def sent_bits(self) -> Floats:
        """What leaves the queues in each epoch, (epochs, users)."""
        return path_of(self).sent_bits

    @property
    def mean_delay_s(self) -> float:
        """The area under all queues over the bits that entered (Little). NaN without queues."""
        return figures_of(self).mean_delay_s

    @property
    def dropped_bits(self) -> float:
        """The bits of all users that found the buffer full."""
        return figures_of(self).dropped_bits

    @property
    def late_bits(self) -> float:
        """The bits of all users that were still queued when they fell due. Each counts once."""
        return figures_of(self).late_bits


def path_of(result: Any) -> QueuePath:
    """The queues of a solution or a run."""
    if not has_queues(x := result.instance):
        raise InputError(
            "the instance has no queues: give it data_arrivals_bits, or its scenario data_rate_bps"
        )
    sent = vars(result).get("_bits")
    return queue_path(x, carried_bits(x, result.allocation) if sent is None else sent)


def figures_of(result: Any) -> QueueFigures:
    """The three figures of a solution or a run."""
    if not has_queues(result.instance):
        return QueueFigures(np.nan, 0.0, 0.0)
    return queue_figures(result.instance, path_of(result), vars(result).get("_bit_seconds"))


def queue_facts(result: Any) -> list[Fact]:
    """For a summary."""
    if not has_queues(x := result.instance):
        return []
    path, figures = path_of(result), figures_of(result)
    parts = {
        "sent": path.sent_bits.sum(),
        "still queued": path.end_bits[-1].sum(),
        "dropped": figures.dropped_bits,
        "late": figures.late_bits,
    }
    arrived = x.data_arrivals_bits.sum()
    shown = (
        f"{part:.2%} {name}"
        for name, bits in parts.items()
        if (part := bits / (arrived or 1)) >= 5e-5
    )
    data = ", ".join((f"{arrived:.6g} bits arrived", *shown))
    return [("data", data), ("mean delay", f"{figures.mean_delay_s:.4g} s")]


def queue_report(result: Any) -> dict[str, float]:
    """The three figures by name, if it has queues."""
    return figures_of(result)._asdict() if has_queues(result.instance) else {}
