"""What people do with webdav4 and webdavclient3. It leaves the home empty."""

import io
import os
from pathlib import Path

import webdav3.client
import webdav4.client
from webdav4.fsspec import WebdavFileSystem

URL, USER, PASSWORD = (os.environ[f"FEDAV_{name}"] for name in ("URL", "USER", "PASSWORD"))
CONTENT = Path("results/run.dat").read_bytes()


def with_webdav4():
    client = webdav4.client.Client(URL, auth=(USER, PASSWORD))
    assert client.exists("") and client.exists("home") and not client.exists("home/d")
    client.mkdir("home/d")
    client.upload_fileobj(io.BytesIO(CONTENT), "home/d/größe 1")
    assert client.exists("home/d") and client.isdir("home/d") and client.isfile("home/d/größe 1")
    assert client.created("home/d") <= client.modified("home/d")
    client.copy("home/d", "home/e")
    client.move("home/e", "home/d/sub")

    files = WebdavFileSystem(URL, auth=(USER, PASSWORD))
    files.makedirs("home/d/a/b", exist_ok=True)
    assert files.find("home") == ["home/d/größe 1", "home/d/sub/größe 1"]
    with files.open("home/d/sub/größe 1") as file:
        file.seek(900_000)
        assert file.read(10) == CONTENT[900_000:900_010]
    files.rm("home/d", recursive=True)


def with_webdavclient3():
    options = {"webdav_hostname": URL, "webdav_login": USER, "webdav_password": PASSWORD}
    client = webdav3.client.Client(options)
    assert client.free() == 10**9
    client.upload_sync("home/d", "results")
    client.mkdir("home/d/sub")
    client.copy("home/d/run.dat", "home/d/sub/copy")
    client.copy("home/d", "home/e")
    assert sorted(client.list("home/e", recursive=True)) == ["copy", "run.dat", "sub/"]
    with client.lock("home/e/run.dat") as holder:
        holder.upload_to(b"new", "home/e/run.dat")
        assert holder.info("home/e/run.dat")["size"] == "3"
    client.move("home/e", "home/d/e")
    client.download_sync("home/d/e", "back")
    assert Path("back/sub/copy").read_bytes() == CONTENT and Path("back/run.dat").read_bytes() == b"new"
    client.clean("home/d")


with_webdav4()
with_webdavclient3()
