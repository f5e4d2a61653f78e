"""Browse the limits."""

import json
from collections.abc import Iterator
from typing import Any

from control.messages import Language
from control.standards.tables import built_in_standards, load_standard


def describe(name: str | None, search: str, as_json: bool, language: Language) -> str:
    standards = [load_standard(key) for key in ([name] if name else built_in_standards())]
    if as_json:
        return json.dumps(
            {"format": 1, "standards": [standard.model_dump(mode="json") for standard in standards]}, indent=1
        )
    if name is None:
        return "\n".join(f"{standard.key:10} {standard.title:22} {len(standard.limits)}" for standard in standards)
    lines = [standards[0].title]
    for key, entry in standards[0].limits.items():
        if search in key or search in entry.clause:
            formula = {"sqrt_km": " × √km", "sqrt_n": " × √n", None: ""}[entry.per]
            lines.append(f"\n{key}  §{entry.clause}  {entry.unit}{formula}  {entry.force}")
            lines += [f"    {entry.note.say(language)}"] if entry.note else []
            lines += [f"    {cell}" for cell in _cells(entry.values, entry.unit == "ratio")]
    return "\n".join(lines)


def _cells(values: Any, is_ratio: bool, path: str = "") -> Iterator[str]:
    if isinstance(values, dict):
        for key, inner in values.items():
            yield from _cells(inner, is_ratio, f"{path}{key:10} ")
    else:
        yield path + ", ".join(f"1/{1 / value:.0f}" if is_ratio and value else f"{value:.4g}" for value in values)
