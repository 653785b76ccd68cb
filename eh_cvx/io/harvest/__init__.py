"""Harvest records: from a vendor's file or a pandas object to mean power per step."""

from eh_cvx.io.harvest.reader import as_harvest, read_harvest

__all__ = ["as_harvest", "read_harvest"]
