"""A light S3 server over a folder, on 127.0.0.1, that can be slow or faulty on purpose.

It serves ranges, writes, deletions and listings, and checks no signature. Plain HTTP clients can
read from it too. Each folder under the root is a bucket.
"""

import threading
import time
import uuid
from collections import namedtuple
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

Request = namedtuple("Request", "verb key size")
"""`verb` is GET, HEAD, PUT, DELETE or LIST; `size` is the bytes of an object that were sent."""

_PAGE_KEYS = 1000
_BURST_BYTES = 1_000_000
_STATUS = {"NoSuchKey": 404, "AccessDenied": 403, "InvalidRange": 416, "SlowDown": 503}


class LocalS3(ThreadingHTTPServer):
    """`fault(verb, key)` may return the code of an S3 error, or "cut" to hang up in mid-reply."""

    request_queue_size = 256

    def __init__(self, root, latency=0.0, bytes_per_second=float("inf")):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.root, self.latency, self.bytes_per_second = Path(root), latency, bytes_per_second
        self.serves_ranges = self.allows_listing = True
        self.fault = lambda verb, key: None
        self.log = []
        self.endpoint = f"http://127.0.0.1:{self.server_port}"
        self.options = {
            "endpoint_url": self.endpoint,
            "key": "dummy",
            "secret": "dummy",
            "client_kwargs": {"region_name": "us-east-1"},
        }

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def _serve(self):
        server, url = self.server, urlsplit(self.path)
        key, query = unquote(url.path).strip("/"), dict(parse_qsl(url.query))
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        verb = "LIST" if "list-type" in query else self.command
        time.sleep(server.latency)
        fault, path = server.fault(verb, key), server.root / key
        if ".." in key.split("/") or (verb == "LIST" and not server.allows_listing):
            fault = "AccessDenied"
        elif verb in ("GET", "HEAD") and not path.is_file():
            # S3 does not tell those who may not list that a key is absent.
            fault = "NoSuchKey" if server.allows_listing else "AccessDenied"
        if verb == "GET" and fault in (None, "cut"):
            return self._send_object(key, path, fault == "cut")
        server.log.append(Request(verb, key, 0))
        if fault not in (None, "cut"):
            return self._refuse(fault)
        if verb == "LIST":
            return self._reply(200, _listing(path, query))
        if verb == "HEAD":
            return self._headers(200, path.stat().st_size)
        if verb == "PUT":
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = server.root / uuid.uuid4().hex
            draft.write_bytes(body)
            draft.replace(path)
        else:
            path.unlink(missing_ok=True)
        return self._reply(200, "")

    do_GET = do_HEAD = do_PUT = do_DELETE = _serve

    def _send_object(self, key, path, cut):
        size, asked = path.stat().st_size, self.server.serves_ranges and self.headers["Range"]
        start, stop = 0, size
        if asked:
            first, last = asked.removeprefix("bytes=").split("-")
            start = int(first) if first else max(0, size - int(last))
            stop = min(size, int(last) + 1) if first and last else size
        self.server.log.append(Request("GET", key, max(0, stop - start)))
        if asked and start >= size:
            self._refuse("InvalidRange")
            return
        self._headers(206 if asked else 200, stop - start)
        if cut:
            stop, self.close_connection = (start + stop) // 2, True
        began = time.perf_counter()
        with path.open("rb") as file:
            for at in range(start, stop, _BURST_BYTES):
                count = min(_BURST_BYTES, stop - at)
                due = began + (at + count - start) / self.server.bytes_per_second
                time.sleep(max(0, due - time.perf_counter()))
                self.connection.sendfile(file, at, count)

    def _refuse(self, code):
        text = "The requested range is not satisfiable" if code == "InvalidRange" else code
        self._reply(_STATUS[code], f"<Error><Code>{code}</Code><Message>{text}</Message></Error>")

    def _reply(self, status, text):
        self._headers(status, len(text.encode()))
        if self.command != "HEAD":
            self.wfile.write(text.encode())

    def _headers(self, status, length):
        self.send_response(status)
        self.send_header("Content-Length", str(length))
        self.send_header("ETag", '"0"')
        self.end_headers()


def _listing(bucket, query):
    prefix, delimiter = query.get("prefix", ""), query.get("delimiter")
    entries = {}
    for path in (bucket / prefix.rpartition("/")[0]).rglob("*"):
        key = path.relative_to(bucket).as_posix()
        if path.is_file() and key.startswith(prefix):
            name, folder, _ = key[len(prefix) :].partition(delimiter or "\0")
            entries[prefix + name + folder] = None if folder else path.stat().st_size
    names = sorted(name for name in entries if name > query.get("continuation-token", ""))
    page = names[: min(_PAGE_KEYS, int(query.get("max-keys", _PAGE_KEYS)))]
    parts = [
        f"<CommonPrefixes><Prefix>{escape(name)}</Prefix></CommonPrefixes>"
        if entries[name] is None
        else f"<Contents><Key>{escape(name)}</Key><Size>{entries[name]}</Size></Contents>"
        for name in page
    ]
    more = len(page) < len(names)
    parts.append(f"<KeyCount>{len(page)}</KeyCount><IsTruncated>{str(more).lower()}</IsTruncated>")
    if more:
        parts.append(f"<NextContinuationToken>{escape(page[-1])}</NextContinuationToken>")
    return f"<ListBucketResult>{''.join(parts)}</ListBucketResult>"
