"""The reader: from a vendor's file or a pandas object to a harvest record or a schedule.

Whatever could change a value or its time is either used, or named in a refusal.
"""

from eh_cvx.io.reader.harvest import as_harvest, read_harvest
from eh_cvx.io.reader.schedules import read_schedule

__all__ = ["as_harvest", "read_harvest", "read_schedule"]
