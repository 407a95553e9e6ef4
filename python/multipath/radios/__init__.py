"""Opens a receiver: a USRP through UHD, or any Soapy device."""

from .soapy import open_soapy
from .tuning import Radio, Tuning
from .usrp import open_usrp

__all__ = ["Radio", "Tuning", "open_soapy", "open_usrp"]
