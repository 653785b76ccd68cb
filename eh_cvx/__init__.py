"""Energy-efficient OFDMA allocation for a hybrid energy harvesting base station.

The reference implementation of Ng, Lo and Schober, arXiv:1302.4721. The names in `__all__` are
the public interface; the submodules are not. Each loads on first use, so importing is quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)  # of __init__.pyi
