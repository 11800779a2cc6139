"""A pysaml2 identity provider with a login form, on 127.0.0.1.

Arguments: its port, a certificate, that one's key, and a JSON file with pysaml2's `metadata` setting, which is read
at each request. It takes requests only by POST. Each user's password is their name and "-nordlys". When it is asked for
REFEDS MFA, it also wants the code 123456. /start sends a user to a service unasked.
"""

import base64
import html
import json
import ssl
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from saml2 import BINDING_HTTP_POST
from saml2.config import IdPConfig
from saml2.metadata import entity_descriptor
from saml2.saml import AUTHN_PASSWORD_PROTECTED, NAME_FORMAT_URI
from saml2.server import Server
from saml2.xmldsig import DIGEST_SHA256, SIG_RSA_SHA256

PORT, CERTIFICATE, KEY, SOURCES = sys.argv[1:]
URL = f"https://localhost:{PORT}"
MFA = "https://refeds.org/profile/mfa"
NAMES = {"en": "Northern Lights University", "nb": "Nordlysuniversitetet i Tromsø"}


def configuration():
    role = {
        "endpoints": {"single_sign_on_service": [(f"{URL}/sso", BINDING_HTTP_POST)]},
        "policy": {"default": {"name_form": NAME_FORMAT_URI, "fail_on_missing_requested": False}},
        "scope": ["nordlys.example"],
        "ui_info": {"display_name": [{"lang": language, "text": name} for language, name in NAMES.items()]},
    }
    return IdPConfig().load(
        {
            "entityid": f"{URL}/metadata",
            "cert_file": CERTIFICATE,
            "key_file": KEY,
            "metadata": json.loads(Path(SOURCES).read_text()),
            "service": {"idp": role},
        }
    )


def form(fields, controls):
    hidden = "".join(f'<input type="hidden" name="{name}" value="{html.escape(value)}">' for name, value in fields.items())
    return f'<form method="post" action="/sso">{hidden}{controls}<button>Log in</button></form>'


def answer(server, user, context, relay_state, **arguments):
    identity = {"eduPersonPrincipalName": [f"{user}@nordlys.example"], "displayName": [user.title()]}
    response = server.create_authn_response(
        identity,
        userid=user,
        authn={"class_ref": context},
        sign_assertion=True,
        sign_alg=SIG_RSA_SHA256,
        digest_alg=DIGEST_SHA256,
        **arguments,
    )
    destination = arguments["destination"]
    return server.apply_binding(BINDING_HTTP_POST, str(response), destination, relay_state, response=True)["data"]


def sign_on(fields):
    server = Server(config=configuration())
    request = server.parse_authn_request(fields["SAMLRequest"], BINDING_HTTP_POST).message
    arguments = server.response_args(request)
    user, wants_mfa = fields.get("username"), MFA.encode() in base64.b64decode(fields["SAMLRequest"])
    if fields.get("password") != f"{user}-nordlys":
        kept = {name: fields.get(name, "") for name in ("SAMLRequest", "RelayState")}
        return form(kept, '<input id="username" name="username"><input id="password" name="password" type="password">')
    if wants_mfa and fields.pop("otp", None) != "123456":
        return form(fields, '<input id="otp" name="otp" autocomplete="one-time-code">')
    return answer(server, user, MFA if wants_mfa else AUTHN_PASSWORD_PROTECTED, fields.get("RelayState", ""), **arguments)


def start(fields):
    server = Server(config=configuration())
    _, destination = server.pick_binding("assertion_consumer_service", [BINDING_HTTP_POST], "spsso", entity_id=fields["sp"])
    arguments = {"in_response_to": None, "destination": destination, "sp_entity_id": fields["sp"]}
    return answer(server, fields["user"], AUTHN_PASSWORD_PROTECTED, "", **arguments)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        if url.path == "/start":
            self.reply(start(dict(parse_qsl(url.query))))
        else:
            self.reply(str(entity_descriptor(configuration())))

    def do_POST(self):
        self.reply(sign_on(dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))))

    def reply(self, text):
        body = text.encode()
        self.send_response(200)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
tls.load_cert_chain(CERTIFICATE, KEY)
listener = ThreadingHTTPServer(("127.0.0.1", int(PORT)), Handler)
listener.socket = tls.wrap_socket(listener.socket, server_side=True, do_handshake_on_connect=False)
listener.serve_forever()
