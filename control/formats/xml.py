"""Read XML with line numbers. Entities are refused, so a file can neither explode nor reach outside itself."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from control.formats.capacity import NESTING, NUMBER
from control.formats.text import decode, read_bytes
from control.messages import InputError, Text


@dataclass
class Element:
    tag: str
    attributes: dict[str, str]
    file: Path
    line: int
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def get(self, name: str, default: str | None = None) -> str:
        """An attribute, or else the text of a child."""
        value = self.attributes.get(name) or next((child.text for child in self.children if child.tag == name), default)
        if value is None:
            raise self.error(Text(f"<{self.tag}> lacks {name}.", f"<{self.tag}> 缺少 {name}。"))
        return value.strip()

    def number(self, name: str, default: float | None = None) -> float:
        text = self.get(name, None if default is None else "")
        return default if default is not None and not text else self.numbers(text, 1)[0]

    def numbers(self, text: str, count: int | None = None) -> list[float]:
        try:
            values = [float(word) for word in text.split()]
        except ValueError:
            values = [math.nan]
        if not all(abs(value) < NUMBER.most for value in values) or count not in (None, len(values)):
            raise self.error(
                Text(f'"{text[:40]}" in <{self.tag}> is not a number.', f"<{self.tag}> 中的“{text[:40]}”不是数字。")
            )
        return values

    def error(self, cause: Text) -> InputError:
        return InputError(
            cause, Text("Correct it, or export the file again.", "请改正，或重新导出文件。"), self.file, self.line
        )


def read_xml(path: Path) -> Element:
    data, parser = read_bytes(path), expat.ParserCreate()
    open_elements = [Element("", {}, path, 1)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], attributes, path, parser.CurrentLineNumber)
        NESTING.require(len(open_elements), path, element.line)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def add_text(text: str) -> None:
        if not text.isspace() or open_elements[-1].text:
            open_elements[-1].text += text

    def refuse_entity(*_: object) -> None:
        cause = Text("The XML declares an entity; those are never expanded.", "XML 中声明了实体，本程序不展开实体。")
        raise InputError(
            cause, Text("Write its value in its place.", "请直接写出其内容。"), path, parser.CurrentLineNumber
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: open_elements.pop()
    parser.CharacterDataHandler, parser.EntityDeclHandler = add_text, refuse_entity
    is_western = re.match(rb"<\?xml[^>]*encoding=.(iso-8859|windows-125)", data, re.IGNORECASE)
    try:
        parser.Parse(data if is_western else decode(data, path).lstrip(), True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        cause = Text(f"The XML is damaged or cut off ({error}).", f"XML 已损坏或不完整（{error}）。")
        raise InputError(
            cause, Text("Export or copy the file again.", "请重新导出或拷贝文件。"), path, parser.CurrentLineNumber
        ) from error
    return open_elements[0].children[0]
