"""The panel and the battery of least yearly cost."""
