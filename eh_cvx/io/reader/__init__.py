"""The reader: from a vendor's file or a pandas object to a harvest record or a schedule.

Whatever could change a value or its time is either used, or named in a refusal.
"""

from eh_cvx.io.reader.harvest import as_harvest, read_harvest
from eh_cvx.io.reader.schedules import read_schedule
from eh_cvx.io.reader.units import find_price, is_per_kwh, per_euro

__all__ = ["as_harvest", "find_price", "is_per_kwh", "per_euro", "read_harvest", "read_schedule"]
