"""A pysaml2 service provider that signs its requests and wants both signatures.

Arguments: its certificate, its key. Each line of input is a JSON command, answered by one line.
"""

import base64
import json
import sys

from saml2 import BINDING_HTTP_POST, BINDING_HTTP_REDIRECT, BINDING_PAOS, BINDING_SOAP
from saml2.client import Saml2Client
from saml2.config import SPConfig
from saml2.metadata import entity_descriptor
from saml2.xmldsig import DIGEST_SHA256, SIG_RSA_SHA256

CONSUMER = "https://pysaml2.example/acs"


class Provider:
    def __init__(self):
        self.outstanding = {}
        self.trust([])

    def trust(self, metadata):
        self.config = SPConfig().load(
            {
                "entityid": "urn:example:pysaml2",
                "cert_file": sys.argv[1],
                "key_file": sys.argv[2],
                "metadata": {"inline": metadata},
                "service": {
                    "sp": {
                        "endpoints": {
                            "assertion_consumer_service": [
                                (CONSUMER, BINDING_HTTP_POST),
                                (CONSUMER, BINDING_PAOS),
                            ]
                        },
                        "authn_requests_signed": True,
                        "want_assertions_signed": True,
                        "want_response_signed": True,
                        "signing_algorithm": SIG_RSA_SHA256,
                        "digest_algorithm": DIGEST_SHA256,
                    }
                },
            }
        )
        self.client = Saml2Client(self.config)

    def metadata(self):
        return str(entity_descriptor(self.config))

    def redirect(self, relay_state, name_format):
        request_id, reply = self.client.prepare_for_authenticate(
            binding=BINDING_HTTP_REDIRECT,
            relay_state=relay_state,
            nameid_format=name_format,
            sigalg=SIG_RSA_SHA256,
        )
        self.outstanding[request_id] = "/"
        return dict(reply["headers"])["Location"]

    def signed_request(self, by_ecp):
        destination = self.client._sso_location(
            binding=BINDING_SOAP if by_ecp else BINDING_HTTP_POST
        )
        request_id, request = self.client.create_authn_request(
            destination,
            binding=BINDING_PAOS if by_ecp else BINDING_HTTP_POST,
            sign=True,
            sign_alg=SIG_RSA_SHA256,
            digest_alg=DIGEST_SHA256,
        )
        self.outstanding[request_id] = "/"
        return str(request).split("?>")[-1]

    def verify(self, xml):
        encoded = base64.b64encode(xml.encode())
        response = self.client.parse_authn_request_response(
            encoded, BINDING_HTTP_POST, self.outstanding
        )
        return {"attributes": response.get_identity(), "name_id": response.name_id.text}


provider = Provider()
for line in sys.stdin:
    name, *arguments = json.loads(line)
    try:
        answer = getattr(provider, name)(*arguments)
    except Exception as error:  # noqa: BLE001 (the test decides which refusals it expects)
        answer = {"error": repr(error)}
    print(json.dumps(answer), flush=True)
