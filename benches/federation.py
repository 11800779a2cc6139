#!/usr/bin/env python3
"""Measures the trust table and the loading of a signed aggregate, through the real binary.

Needs Linux, openssl, xmlsec1 and python3-cryptography. Everything runs on loopback.
"""

import argparse
import base64
import contextlib
import http.client
import json
import random
import re
import signal
import socket
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

PATIENCE_SECONDS = 600
CHILDREN_PER_NODE = 10
EXTRA_LINKS_PER_NODE = 4
ENTITY_BYTES = 8000

SIGNATURE = """<ds:Signature><ds:SignedInfo>
<ds:CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
<ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"/>
<ds:Reference URI="#all"><ds:Transforms>
<ds:Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/>
<ds:Transform Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/></ds:Transforms>
<ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/></ds:Reference>
</ds:SignedInfo><ds:SignatureValue/></ds:Signature>"""


class Node:
    """A running `fedav serve` with the given `[federation]` settings."""

    def __init__(self, binary: Path, folder: Path, settings: str) -> None:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port: int = probe.getsockname()[1]
        self.config = folder / "fedav.toml"
        self.log = folder / "fedav.log"
        # No name is looked up; the setting only keeps the system's resolver out of the run.
        self.config.write_text(
            f"[server]\nlisten = '127.0.0.1:{self.port}'\n"
            f"[federation]\ndns_servers = ['127.0.0.1:{self.port}']\n{settings}"
        )
        with self.log.open("w") as log:
            self.process = subprocess.Popen([binary, "serve", "--config", self.config], stdout=log, stderr=log)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()

    def wait_until(self, holds: Callable[[], bool], pause: float = 0.01) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not holds():
            log = self.log.read_text()
            if self.process.poll() is not None or time.monotonic() > deadline or " fails " in log:
                raise SystemExit(f"fedav did not get there:\n{log}")
            time.sleep(pause)

    def count_in_log(self, words: str) -> int:
        return self.log.read_text().count(words)

    def get(self, path: str) -> bytes:
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request("GET", path)
            reply = connection.getresponse()
            if reply.status != http.HTTPStatus.OK:
                raise SystemExit(f"{path} answered {reply.status}")
            return reply.read()

    def peak_of_children(self) -> float:
        peak = 0.0
        for listing in Path(f"/proc/{self.process.pid}/task").glob("*/children"):
            with contextlib.suppress(OSError):
                peak = max([peak, *(mebibytes(int(pid), "VmHWM") for pid in listing.read_text().split())])
        return peak


def mebibytes(pid: int, figure: str) -> float:
    found = re.search(rf"{figure}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0.0


def spread(values: list[float], unit: str, digits: int = 2) -> str:
    return f"{statistics.median(values):.{digits}f} {unit} ({min(values):.{digits}f} to {max(values):.{digits}f})"


def advertisements(nodes: int, idps: int) -> dict[str, bytes]:
    """A tree with further links at random. Half of those say `*`, and half name their target's domain."""
    chance = random.Random(1)
    pairs = [Ed25519PrivateKey.generate() for _ in range(nodes)]
    public = [pair.public_key().public_bytes(Encoding.Raw, PublicFormat.Raw) for pair in pairs]
    keys = ["ed25519:" + base64.urlsafe_b64encode(key).decode().rstrip("=") for key in public]

    def link(target: int, *, named: bool) -> dict[str, object]:
        domains = [f"n{target}.example" if named else "*"]
        trust = round(chance.uniform(0.9, 1), 3)
        return {"url": f"https://n{target}.example", "key": keys[target], "domains": domains, "trust": trust}

    now = int(time.time())
    envelopes = {}
    for node, pair in enumerate(pairs):
        children = range(node * CHILDREN_PER_NODE + 1, min(nodes, (node + 1) * CHILDREN_PER_NODE + 1))
        peers = [link(child, named=child * CHILDREN_PER_NODE + 1 >= nodes) for child in children]
        peers += [link(chance.randrange(nodes), named=extra % 2 == 0) for extra in range(EXTRA_LINKS_PER_NODE)]
        listed = [
            {"entity_id": f"https://i{idp}.n{node}.example/idp", "domains": [f"i{idp}.n{node}.example"], "trust": 1}
            for idp in range(node, idps, nodes)
        ]
        payload = json.dumps({"sequence": 1, "issued": now, "expires": now + 86400, "idps": listed, "peers": peers})
        signature = base64.b64encode(pair.sign(f"fedav-trust-v1 advertisement\n{payload}".encode())).decode()
        envelope = {"version": 1, "key": keys[node], "payload": payload, "signature": signature}
        envelopes[keys[node]] = json.dumps(envelope).encode()
    return envelopes


@contextlib.contextmanager
def peer_serving(envelopes: dict[str, bytes]) -> Iterator[str]:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            if self.headers["If-None-Match"]:
                time.sleep(5)
            self.answer(json.dumps(dict.fromkeys(envelopes, 1)).encode())

        def do_POST(self) -> None:
            keys = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.answer(b"\n".join(envelopes[key] for key in keys))

        def answer(self, body: bytes) -> None:
            with contextlib.suppress(ConnectionError):
                self.wfile.write(b'HTTP/1.0 200 OK\r\nETag: "1"\r\nContent-Length: %d\r\n\r\n%s' % (len(body), body))

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def measure_table(binary: Path, folder: Path, nodes: int, idps: int, runs: int) -> None:
    envelopes = advertisements(nodes, idps)
    with peer_serving(envelopes) as url:
        settings = f"[[federation.peer]]\nurl = '{url}'\nkey = '{next(iter(envelopes))}'\ndomains = ['*']\n"
        with contextlib.closing(Node(binary, folder, settings)) as node:
            node.wait_until(lambda: node.count_in_log("listening") > 0)
            began = time.monotonic()
            node.wait_until(lambda: len(json.loads(node.get("/.fedav/trust/v1/summary"))) == nodes + 1)
            synced = time.monotonic() - began
            time.sleep(2)
            computing, whole = [], []
            for _ in range(runs):
                began = time.monotonic()
                command: list[str | Path] = [binary, "trust", "list", "--config", node.config]
                listing = subprocess.run(command, capture_output=True, text=True, check=True)
                whole.append(time.monotonic() - began)
                reported = re.search(r"computed in (\d+) ms", listing.stderr)
                if not reported or listing.stdout.count("/idp") != idps or "refused" in listing.stdout:
                    raise SystemExit(f"the table is not the expected one:\n{listing.stderr}")
                computing.append(int(reported[1]) / 1000)
            print(f"| Computing the table of {idps:,} IdPs and {nodes:,} nodes | {spread(computing, 's')} |")
            print(f"| `fedav trust list` from start to end | {spread(whole, 's')} |")
            print(f"| First sync of that graph | {synced:.2f} s |")
            print(f"| Server memory with that graph | {mebibytes(node.process.pid, 'VmRSS'):.0f} MiB |")


def entity(number: int, certificate: str) -> str:
    host = f"idp.u{number}.example"
    keys = "".join(
        f'<KeyDescriptor use="{use}"><ds:KeyInfo><ds:X509Data><ds:X509Certificate>{certificate}'
        "</ds:X509Certificate></ds:X509Data></ds:KeyInfo></KeyDescriptor>\n"
        for use in ("signing", "signing", "encryption")
    )
    services = "".join(
        f'<SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:{binding}" '
        f'Location="https://{host}/sso/{binding}"/>\n'
        for binding in ("HTTP-Redirect", "HTTP-POST", "SOAP")
    )
    names = "".join(
        f'<DisplayName xml:lang="{language}">{words} {number}</DisplayName>'
        for language, words in (("en", "University of Applied Sciences"), ("de", "Universität für Technik"))
    )
    head = (
        f'<EntityDescriptor entityID="https://{host}/idp">\n'
        '<IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">\n'
        f'<Extensions><shibmd:Scope regexp="false">u{number}.example</shibmd:Scope>\n'
        f'<UIInfo xmlns="urn:oasis:names:tc:SAML:metadata:ui">{names}</UIInfo></Extensions>\n'
        f"{keys}{services}</IDPSSODescriptor>\n"
    )
    contact = (
        '<ContactPerson contactType="technical">\n  <GivenName>Help desk</GivenName>\n'
        f"  <EmailAddress>mailto:help@u{number}.example</EmailAddress>\n</ContactPerson>\n"
    )
    return head + contact * round((ENTITY_BYTES - len(head)) / len(contact)) + "</EntityDescriptor>\n"


def write_aggregate(folder: Path, entities: int) -> Path:
    def run(command: str) -> None:
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)

    run("openssl req -x509 -newkey rsa:3072 -nodes -subj /CN=federation -keyout key.pem -out cert.pem")
    certificate = "\n".join((folder / "cert.pem").read_text().splitlines()[1:-1])
    valid_until = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 86400))
    with (folder / "unsigned.xml").open("w") as output:
        output.write(
            '<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" '
            'xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:shibmd="urn:mace:shibboleth:metadata:1.0" '
            f'ID="all" validUntil="{valid_until}">{SIGNATURE}'
        )
        output.writelines(entity(number, certificate) for number in range(entities))
        output.write("</EntitiesDescriptor>\n")
    run("xmlsec1 --sign --privkey-pem key.pem --id-attr:ID EntitiesDescriptor --output signed.xml unsigned.xml")
    return folder / "signed.xml"


def measure_aggregate(binary: Path, folder: Path, entities: int, runs: int) -> None:
    aggregate = write_aggregate(folder, entities)
    settings = "[[federation.source]]\naggregate = 'signed.xml'\ncertificate = 'cert.pem'\n"
    loads: list[float] = []
    latencies: list[float] = []
    memory: list[float] = []
    child_peaks: list[float] = []
    searches: tuple[list[float], list[float]] = ([], [])
    with contextlib.closing(Node(binary, folder, settings)) as node:

        def has_loaded() -> bool:
            asked = time.monotonic()
            node.get("/.fedav/healthz")
            latencies.append((time.monotonic() - asked) * 1000)
            child_peaks.append(node.peak_of_children())
            return node.count_in_log(f"idps={entities}") > len(loads)

        node.wait_until(lambda: node.count_in_log("listening") > 0)
        for run in range(runs):
            began = time.monotonic()
            if run > 0:
                node.process.send_signal(signal.SIGHUP)
            node.wait_until(has_loaded)
            loads.append(time.monotonic() - began)
            time.sleep(1)
            memory.append(mebibytes(node.process.pid, "VmRSS"))
        for words in ("univ", f"technik+{entities - 1}") * 10 * runs:
            began = time.monotonic()
            assert b"University" in node.get(f"/.fedav/api/institutes?q={words}")
            searches[words == "univ"].append((time.monotonic() - began) * 1000)
    size = aggregate.stat().st_size / 1e6
    print(f"| Loading a signed aggregate of {entities:,} IdPs, {size:.0f} MB | {spread(loads, 's')} |")
    print(f"| Time of {len(latencies):,} requests meanwhile, all answered | {spread(latencies, 'ms', 1)} |")
    print(f"| Server memory after each load | {spread(memory, 'MiB', 0)} |")
    print(f"| A search that one of its IdPs matches | {spread(searches[0], 'ms', 1)} |")
    print(f"| A search that all of them match | {spread(searches[1], 'ms', 1)} |")
    print(f"| Peak memory of the process that checks the signature | {max(child_peaks):.0f} MiB |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the fedav to measure")
    parser.add_argument("--nodes", type=int, default=1000, help="at most 1,111, which four hops reach")
    parser.add_argument("--idps", type=int, default=10_000)
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    binary = arguments.binary.resolve()
    print("| Measure | Median (range) |\n| --- | --- |")
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        measure_table(binary, Path(first), arguments.nodes, arguments.idps, arguments.runs)
        measure_aggregate(binary, Path(second), arguments.idps, arguments.runs)


if __name__ == "__main__":
    main()
