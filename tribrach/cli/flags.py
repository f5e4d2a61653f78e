"""Turn an options model into a command's flags, so that each option is declared once."""

import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from tribrach.lines.options import JobOptions

Command = Callable[..., None]


def with_flags(
    model: type[BaseModel], *, argument: str = "", only: Collection[str] | None = None
) -> Callable[[Command], Command]:
    """Give a command's `**options` the fields of a model. Values stay text: the model converts and checks them."""

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        fields = sorted(model.model_fields.items(), key=lambda item: item[0] in JobOptions.model_fields)
        flags = [_parameter(name, field, name == argument) for name, field in fields if only is None or name in only]
        command.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
        return command

    return decorate


def _parameter(name: str, field: FieldInfo, is_argument: bool) -> inspect.Parameter:
    flag = f"--{name.replace('_', '-')}"
    annotation: Any
    default: Any = None
    is_many = get_origin(field.annotation) is tuple
    if is_argument:
        annotation, default = (
            Annotated[list[Path] if is_many else Path, typer.Argument(help=field.description)],
            inspect.Parameter.empty,
        )
    elif field.annotation is bool:
        annotation, default = Annotated[bool, typer.Option(flag, help=field.description)], False
    else:
        shown = str(field.default) if not field.is_required() and field.default not in (None, ()) else False
        option = typer.Option(flag, help=field.description, metavar=_metavar(field.annotation), show_default=shown)
        many = list[Path] if Path in get_args(field.annotation) else list[str]
        annotation = Annotated[many | None if is_many else str | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _metavar(annotation: Any) -> str:
    for kind in (annotation, *get_args(annotation)):
        if get_origin(kind) is Literal:
            return "|".join(map(str, get_args(kind)))
        if kind in (Path, float, int):
            return {Path: "FILE", float: "NUMBER", int: "N"}[kind]
    return "TEXT"
