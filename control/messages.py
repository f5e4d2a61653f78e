"""What we tell users, in both languages, and the one family of errors."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Language = Literal["zh", "en"]


@dataclass(frozen=True)
class Text:
    """One message in English and in Chinese. They stand side by side so that neither goes stale."""

    en: str
    zh: str

    def say(self, language: Language) -> str:
        return self.zh if language == "zh" else self.en


@dataclass(frozen=True)
class Notice:
    """Something the user must be told. With a remedy it is a warning; without, it records a choice we made."""

    cause: Text
    remedy: Text | None = None
    file: Path | str | None = None
    line: int | None = None

    def say(self, language: Language) -> str:
        place = "" if self.file is None else str(self.file)
        if self.line is not None:
            place += Text(f", line {self.line}", f" 第 {self.line} 行").say(language)
        body = self.cause.say(language)
        if self.remedy is not None:
            body += Text(" Remedy: ", "处理办法：").say(language) + self.remedy.say(language)
        return place + Text(": ", "：").say(language) + body if place else body


class TribrachError(Exception):
    """Base of every error that Tribrach raises on purpose."""


class InputError(TribrachError):
    """Input that cannot be used. It names the file, the line, the cause and the remedy."""

    def __init__(self, cause: Text, remedy: Text, file: Path | str | None = None, line: int | None = None) -> None:
        super().__init__(cause, remedy, file, line)
        self.notice = Notice(cause, remedy, file, line)

    def __str__(self) -> str:
        return self.notice.say("en")


def listed(names: Iterable[object]) -> str:
    return ", ".join(str(name) for name in names)
