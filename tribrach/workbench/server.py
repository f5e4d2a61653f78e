"""Put the workbench together, and serve it on this machine alone."""

import mimetypes
import secrets
import socket
import sys
import threading
import webbrowser
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles

from control.messages import InputError, Text
from tribrach.language import choose_language
from tribrach.workbench import changes, clouds, jobs, maps, marking, stereo  # noqa: F401  Each adds its routes.
from tribrach.workbench.api import ROUTES, Bench
from tribrach.workbench.folder import JobFolder
from tribrach.workbench.guard import Guard

_ADDRESS = "127.0.0.1"


def serve(out: Path, port: int, *, with_browser: bool) -> None:
    """Until it is interrupted. The address goes to standard output, alone on its line."""
    if out.exists() and not out.is_dir():
        remedy = Text("Give a job's output folder, or a new one.", "请给出任务的输出文件夹，或一个新文件夹。")
        raise InputError(Text("This is not a folder.", "该路径不是文件夹。"), remedy, out)
    try:
        listener = socket.create_server((_ADDRESS, port))
    except OSError as error:
        cause = Text(f"Port {port} cannot be used ({error.strerror}).", f"无法使用端口 {port}（{error.strerror}）。")
        raise InputError(cause, Text("Choose another, or leave --port out.", "请另选端口，或去掉 --port。")) from error
    port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
    address = f"http://{_ADDRESS}:{port}/{token}/"
    guarded = Guard(application(Bench(JobFolder(out)), token), port, token)
    config = uvicorn.Config(guarded, log_level="warning", ws="none", timeout_graceful_shutdown=2, proxy_headers=False)
    # The socket listens already, so a browser that comes at once only waits.
    print(
        Text("The workbench is ready. Ctrl+C ends it.", "工作台已就绪，按 Ctrl+C 退出。").say(choose_language()),
        file=sys.stderr,
    )
    print(address, flush=True)
    if with_browser:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    with listener, suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])


def application(bench: Bench, token: str) -> Starlette:
    @asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[None]:
        yield
        bench.runner.cancel()

    # Windows takes these from its registry, where other programs may have set them wrong.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    # Its files are served, and its code is never imported.
    nicegui = find_spec("nicegui")
    assert nicegui and nicegui.origin
    libraries = Path(nicegui.origin).parent / "elements"
    routes = [
        *ROUTES,
        Mount("/leaflet", StaticFiles(directory=libraries / "leaflet" / "dist", follow_symlink=True)),
        Mount("/three", StaticFiles(directory=libraries / "scene" / "dist", follow_symlink=True)),
        Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True, follow_symlink=True)),
    ]
    app = Starlette(routes=[Mount(f"/{token}", routes=routes)], lifespan=lifespan)
    app.state.bench = bench
    return app
