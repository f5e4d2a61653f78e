"""Read TOML and JSON files into typed models, with errors that name the key."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from control.formats.capacity import NESTING
from control.formats.text import decode, read_bytes
from control.messages import InputError, Text

_Model = TypeVar("_Model", bound=BaseModel)
# The memory that tomllib takes for a dotted key grows with the square of its depth.
_DEEP_KEY = re.compile(rf"^[ \t\[]*+(?:[\w\"' -]++\.){{{NESTING.most}}}", re.MULTILINE)


def read_document(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path), path)
    if _DEEP_KEY.search(text):
        raise NESTING.exceeded(path)
    try:
        document: dict[str, Any] = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except RecursionError as error:
        raise NESTING.exceeded(path) from error
    except ValueError as error:
        raise InputError(
            Text(f"The file is not valid TOML or JSON: {error}.", f"文件不是有效的 TOML 或 JSON：{error}。"),
            Text(
                "Correct that line. Use ASCII punctuation, and single quotes round Windows paths.",
                "请改正该行。标点须为半角，Windows 路径请用单引号括起。",
            ),
            path,
        ) from error
    level: list[Any] = [document]
    for _ in range(NESTING.most):
        inner = (item for outer in level for item in (outer.values() if isinstance(outer, dict) else outer))
        level = [item for item in inner if isinstance(item, dict | list)]
    if level:
        raise NESTING.exceeded(path)
    return document


def validated(model: type[_Model], values: Any, path: Path | None = None) -> _Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = "; ".join(f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors())
        raise InputError(
            Text(f"A setting is wrong. {faults}.", f"设置有误。{faults}。"),
            Text("Correct or remove that setting.", "请改正或删除该项设置。"),
            path,
        ) from error


def read_settings(path: Path, model: type[_Model]) -> _Model:
    return validated(model, read_document(path), path)
