"""Reading recordings from files."""

from .reading import read
from .recording import Recording

__all__ = ["Recording", "read"]
