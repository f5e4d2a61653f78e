"""The core: messages, standards, coordinate systems and survey files."""

from control.messages import InputError, Notice, Text, TribrachError

__all__ = ["InputError", "Notice", "Text", "TribrachError"]
