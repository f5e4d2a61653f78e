"""How a plain function becomes an endpoint: its arguments are checked by their types, and its errors are told."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

import cv2
import numpy as np
from pydantic import ConfigDict, Field, ValidationError, validate_call
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from control.messages import InputError, Notice, Text
from tribrach.stages.edits import StaleEditError
from tribrach.workbench.folder import JobFolder, OutsideError
from tribrach.workbench.runs import Runner

Metres = Annotated[float, Field(gt=-1e9, lt=1e9)]
Length = Annotated[float, Field(gt=0, lt=1e6)]
Side = Annotated[int, Field(ge=16, le=2400)]
_Function = TypeVar("_Function", bound=Callable[..., Any])
_CHECKED = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
_STALE = Notice(
    Text(
        "The job was changed in another tab, so this edit was not saved.",
        "任务已在另一个标签页中修改，本次编辑未保存。",
    ),
    Text("Those changes are now shown. Make the edit again.", "现已显示最新内容，请重新编辑。"),
)
ROUTES: list[Route] = []


@dataclass
class Bench:
    folder: JobFolder
    runner: Runner = field(default_factory=Runner)


def endpoint(method: str, path: str) -> Callable[[_Function], _Function]:
    """The function takes the bench, then the parts of the path with the query, or with the keys of a JSON body."""

    def register(function: _Function) -> _Function:
        checked = validate_call(config=_CHECKED)(function)

        def answer(bench: Bench, values: dict[str, Any]) -> Response:
            result = checked(bench, **values)
            return result if isinstance(result, Response) else JSONResponse(plain(result))

        async def respond(request: Request) -> Response:
            try:
                given = await request.json() if method == "POST" else request.query_params
                values = (dict(given) if hasattr(given, "keys") else {"body": given}) | request.path_params
                return await run_in_threadpool(answer, request.app.state.bench, values)
            except StaleEditError:
                return _refusal(_STALE, 409)
            except InputError as error:
                return _refusal(error.notice, 403 if isinstance(error, OutsideError) else 400)
            except (ValidationError, json.JSONDecodeError) as error:
                faults = error.errors() if isinstance(error, ValidationError) else []
                what = "; ".join(f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in faults) or "JSON"
                return _refusal(Notice(Text(f"A value is wrong ({what}).", f"输入有误（{what}）。")), 400)
            except OSError as error:
                cause = Text(f"A file cannot be read or written ({error}).", f"无法读写文件（{error}）。")
                return _refusal(Notice(cause), 400)

        ROUTES.append(Route(path, respond, methods=[method]))
        return function

    return register


def picture(pixels: np.ndarray) -> Response:
    """RGB or RGBA bytes. JPEG is much the quicker, and serves unless some of the picture is clear."""
    if pixels.shape[2] == 4 and pixels[..., 3].min() < 255:
        return Response(cv2.imencode(".png", pixels[..., [2, 1, 0, 3]])[1].tobytes(), media_type="image/png")
    encoded = cv2.imencode(".jpg", pixels[..., [2, 1, 0]], (cv2.IMWRITE_JPEG_QUALITY, 95))[1]
    return Response(encoded.tobytes(), media_type="image/jpeg")


def plain(value: Any) -> Any:
    """As JSON can hold it: a `Text` in both languages, and NaN as null."""
    if isinstance(value, Text):
        return vars(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _refusal(notice: Notice, status: int) -> Response:
    return JSONResponse({"error": {"en": notice.say("en"), "zh": notice.say("zh")}}, status)
