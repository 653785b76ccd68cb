"""The queues as the field draws them: cumulative arrivals, departures and deadlines."""

from typing import Any

import numpy as np

from eh_cvx.model.instance import Instance
from eh_cvx.results.queues import QueuePath, due_by
from eh_cvx.views.dates import time_axis
from eh_cvx.views.style import COLOURS, panels_in

_BLACK, _BLUE, _RED, _GREEN = COLOURS[:4]
_MOST_USERS, _ROWS = 15, 5
_UNITS = ((1e9, "Gbit"), (1e6, "Mbit"), (1e3, "kbit"), (0.0, "bit"))


def queue_columns(x: Instance) -> int:
    """Of panels, with one panel for each user that is shown."""
    return -(-min(x.shape[2], _MOST_USERS) // _ROWS)


def plot_queues(figure: Any, x: Instance, path: QueuePath) -> None:
    """The departures run below the arrivals and above the deadlines. The space is the queue."""
    users, columns = min(x.shape[2], _MOST_USERS), queue_columns(x)
    panels = panels_in(figure, -(-users // columns), columns, sharex=True)
    arrived, due = x.data_arrivals_bits.cumsum(axis=0), due_by(x)
    kept = arrived - path.dropped_bits.cumsum(axis=0)
    size, unit = next(pair for pair in _UNITS if arrived.max() >= pair[0])
    size, edges_s = size or 1.0, np.append(0.0, x.durations_s.cumsum())
    for panel in panels[users - columns : users]:  # the lowest of each column
        panel.tick_params(labelbottom=True)
        edges = time_axis(panel, edges_s, x)
    for k, panel in enumerate(panels[:users]):
        step = {"baseline": None, "linewidth": 1.0}
        if drops := path.dropped_bits.any():
            panel.stairs(arrived[:, k] / size, edges, color="0.6", label="arrivals", **step)
        label = "not dropped" if drops else "arrivals"
        panel.stairs(kept[:, k] / size, edges, color=_GREEN, label=label, **step)
        sent = np.append(0.0, path.sent_bits[:, k].cumsum()) / size
        panel.plot(edges, sent, color=_BLACK, linewidth=1.2, label="departures")
        if due.any():
            owed = np.append(0.0, due[:, k]) / size
            panel.step(edges, owed, where="post", color=_RED, linewidth=1.0, label="deadlines")
        panel.set(ylabel=f"User {k} ({unit})", ylim=(0, None))
    for panel in panels[users:]:
        panel.set_visible(False)
    title = f"The first {users} of {x.shape[2]} users" * (users < x.shape[2])
    handles = panels[0].get_legend_handles_labels()[0]
    style = {"ncols": 4, "frameon": False, "columnspacing": 1.0, "handlelength": 1.2}
    figure.legend(handles=handles, loc="outside upper center", title=title, **style)
