"""Write clauses.md from clauses.toml, the standards' data and the source code. Run it after changing any of them."""

import ast
import re
import tomllib
from pathlib import Path

from control.standards import load_standard

HERE = Path(__file__).parent
HEAD = """# Clauses and commands

Each part of the four texts, with the commands that compute or check it, or why none does. `tribrach standards KEY`
prints the figures. A limit under "Not checked" is in that data, but no command reads it: meeting it is left to you.
The others are checked only as far as the input shows them, so a report is the last word on what was checked.

`python docs/clauses.py` writes this page.
"""


def names_read() -> set[str]:
    """Every text in the code that could name a limit, with those that a module builds from its own words."""
    found: set[str] = set()
    for package in ("tribrach", "mapping", "photogram", "pointcloud", "control"):
        for path in (HERE.parent / package).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            words = {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}
            words = {word for word in words if re.fullmatch("[a-z_0-9]*", word)}
            found |= words
            for node in nodes:
                parts = (
                    [getattr(part, "value", None) for part in node.values] if isinstance(node, ast.JoinedStr) else []
                )
                if len(parts) in (2, 3) and sum(not isinstance(part, str) for part in parts) == 1:
                    fillings = words | _BUILT_ELSEWHERE
                    found |= {"".join(part if isinstance(part, str) else word for part in parts) for word in fillings}
    return found


# Words that reach a limit's name from another module.
_BUILT_ELSEWHERE = {"river", "river_target", "river_angle", "plan", "height"}


def covers(part: str, clause: str) -> bool:
    return re.match(re.escape(part) + (r"(?!\d)" if part[-1].isdigit() else ""), clause) is not None


def page() -> str:
    lines, read = [HEAD], names_read()
    for key, rows in tomllib.loads((HERE / "clauses.toml").read_text("utf-8")).items():
        standard = load_standard(key)
        left = dict(standard.limits)
        lines += [f"## {standard.title} (`{key}`)\n"]
        lines += ["| Clauses | Subject | Commands | Remarks | Limits read | Not checked |", "|---|---|---|---|---|---|"]
        for parts, subject, commands, remarks in rows:
            names = [name for name, entry in left.items() if any(covers(p, entry.clause) for p in parts.split(", "))]
            entries = {name: left.pop(name) for name in names}
            unread = ", ".join(f"`{name}` ({entry.clause})" for name, entry in entries.items() if name not in read)
            used = sorted(
                {entry.clause.split(",")[0] for name, entry in entries.items() if name in read},
                key=lambda clause: [int(number) for number in re.findall(r"\d+", clause)],
            )
            run = ", ".join(f"`{command}`" for command in commands.split(", ")) if commands else "None"
            lines.append(f"| {parts} | {subject} | {run} | {remarks} | {', '.join(used)} | {unread} |")
        if left:
            raise ValueError(f"clauses.toml has no row for these limits of {key}: {', '.join(left)}")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    (HERE / "clauses.md").write_text(page(), "utf-8")
