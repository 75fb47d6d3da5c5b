"""A web server on loopback that plays back scripted replies and acts as an ArcGIS service."""

import json
import re
import sqlite3
import threading
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

LAYER_PATH = "/arcgis/rest/services/Test/FeatureServer/0"


@dataclass
class Reply:
    """One answer. With `cut_at`, the connection closes after that many bytes of the body."""

    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    cut_at: int | None = None


@dataclass
class Request:
    path: str
    query: dict
    headers: dict


class Server:
    def __init__(self, port):
        self.port = port
        self.requests = []
        self.posted = []
        self._scripts = {}

    def url(self, path):
        return f"http://127.0.0.1:{self.port}{path}"

    def serve(self, path, *replies):
        """Answer `path` with each reply in turn, the last for ever, and return its address.

        A reply is bytes, a Reply, or a function from a Request to a Reply. A Reply with an ETag or
        Last-Modified header answers 304 to a request that already has that version.
        """
        self._scripts[path] = list(replies)
        return self.url(path)

    def serve_layer(self, features, *, page_size=1000, edited=None, before=()):
        """Act as a layer of GeoJSON features, whose pages come after the replies in `before`.

        Like the federal rail network's, it refuses to skip more than a page by offset.
        """
        description = {"objectIdField": "OBJECTID", "maxRecordCount": page_size}
        if edited:
            description["editingInfo"] = {"lastEditDate": edited}
        interruptions = list(before)

        def query(request):
            if request.query.get("returnCountOnly") == "true":
                return json_reply({"count": len(features)})
            if interruptions:
                return interruptions.pop(0)
            if (start := int(request.query.get("resultOffset", 0))) > page_size:
                return json_reply({"error": {"code": 400, "message": "The offset is too deep."}})
            stop = start + min(int(request.query["resultRecordCount"]), page_size)
            after = last_id_before(request)
            later = [
                one for one in features if after is None or one["properties"]["OBJECTID"] > after
            ]
            return json_reply({"type": "FeatureCollection", "features": later[start:stop]})

        self.serve(f"{LAYER_PATH}/query", query)
        return self.serve(LAYER_PATH, json_reply(description))

    def serve_fields(self, links, *, page_size=1000, says_when_cut=True):
        """Act as a layer that answers queries of distinct values, by running their SQL."""
        path = "/arcgis/rest/services/Fields/FeatureServer/0"

        def query(request):
            asked = request.query
            with closing(sqlite3.connect(":memory:")) as database:
                links.to_sql("links", database)
                database.row_factory = sqlite3.Row
                chosen = f"FROM links WHERE {asked['where']}"
                if asked.get("returnCountOnly") == "true":
                    return json_reply(
                        {"count": database.execute(f"SELECT COUNT(*) {chosen}").fetchone()[0]}
                    )
                if (asked["returnDistinctValues"], asked["returnGeometry"]) != ("true", "false"):
                    return json_reply({"error": {"code": 400}})
                fields, order = asked["outFields"], asked["orderByFields"]
                sql = f"SELECT DISTINCT {fields} {chosen} ORDER BY {order}"
                rows = [{"attributes": dict(row)} for row in database.execute(sql)]
            cut = {"exceededTransferLimit": True} if says_when_cut and rows[page_size:] else {}
            return json_reply({"features": rows[:page_size], **cut})

        self.serve(f"{path}/query", query)
        return self.serve(path, json_reply({"maxRecordCount": page_size}))

    def answer(self, request):
        self.requests.append(request)
        script = self._scripts.get(request.path, [Reply(b"Not found", 404)])
        reply = script.pop(0) if len(script) > 1 else script[0]
        reply = reply(request) if callable(reply) else reply
        reply = Reply(reply) if isinstance(reply, bytes) else reply
        for tag, condition in [("ETag", "If-None-Match"), ("Last-Modified", "If-Modified-Since")]:
            if tag in reply.headers and request.headers.get(condition) == reply.headers[tag]:
                return Reply(status=304)
        return reply


def last_id_before(request):
    """Return the OBJECTID after which a request's page starts, or None for the first page."""
    found = re.search(r"OBJECTID > (\d+)", request.query["where"])
    return found and int(found[1])


def json_reply(content):
    return Reply(json.dumps(content).encode(), headers={"Content-Type": "application/json"})


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        request = Request(address.path, dict(parse_qsl(address.query)), dict(self.headers))
        reply = self.server.scripted.answer(request)
        self.send_response(reply.status)
        for name, value in {"Content-Length": len(reply.body), **reply.headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(reply.body[: reply.cut_at])

    def do_POST(self):
        self.server.scripted.posted.append(self.rfile.read(int(self.headers["Content-Length"])))
        self.send_response(204)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def serving(tls=None):
    """Run a Server for the length of the block, behind an SSL context if one is given."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as listener:
        if tls:
            listener.socket = tls.wrap_socket(listener.socket, server_side=True)
        listener.scripted = Server(listener.server_port)
        thread = threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True)
        thread.start()
        try:
            yield listener.scripted
        finally:
            listener.shutdown()
            thread.join()
