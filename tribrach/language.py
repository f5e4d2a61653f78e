"""Which language the user reads."""

import locale
import os

from control.messages import Language


def choose_language(asked: Language | None = None) -> Language:
    if asked:
        return asked
    names = (os.environ.get(name) for name in ("LC_ALL", "LC_MESSAGES", "LANG"))
    # Windows sets none of those, and names its locale "Chinese (Simplified)_China".
    name = next((name for name in names if name), None) or locale.setlocale(locale.LC_CTYPE)
    return "zh" if name.lower().startswith(("zh", "chinese")) else "en"
