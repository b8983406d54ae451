"""Authlib's JWT grant, set up with care: it checks the audience and takes each JWT once.

Authlib takes the JWT's issuer for the client, and never looks at a secret.
Usage: authlib_server.py PORT SITE
"""

import json
import sys
from urllib.request import urlopen

from authlib.integrations.flask_oauth2 import AuthorizationServer
from authlib.jose import JsonWebKey, JoseError
from authlib.oauth2.rfc6749 import InvalidGrantError
from authlib.oauth2.rfc7523 import JWTBearerGrant
from flask import Flask, Response

port, site = int(sys.argv[1]), sys.argv[2]
used: set[str] = set()


class Client:
    def check_grant_type(self, grant_type: str) -> bool:
        return grant_type == JWTBearerGrant.GRANT_TYPE

    def get_allowed_scope(self, scope: str) -> str:
        return scope


def is_new(claims: object, jti: str) -> bool:
    new = jti not in used
    used.add(jti)
    return new


class Grant(JWTBearerGrant):
    CLAIMS_OPTIONS = JWTBearerGrant.CLAIMS_OPTIONS | {
        "aud": {"essential": True, "value": site + "/oauth/token"},
        "jti": {"essential": True, "validate": is_new},
    }

    def resolve_issuer_client(self, issuer: str) -> Client:
        if issuer != site + "/oauth/token":
            raise InvalidGrantError("unknown issuer")
        return Client()

    def resolve_client_key(self, client: Client, headers: dict, payload: dict) -> object:
        if headers.get("alg") != "ES256":
            raise JoseError(description="wrong algorithm")
        with urlopen(site + "/.well-known/saml-bearer/jwks.json") as published:
            return JsonWebKey.import_key(json.load(published)["keys"][0])

    def authenticate_user(self, subject: str) -> str:
        return subject

    def has_granted_permission(self, client: Client, user: str) -> bool:
        return True


app = Flask(__name__)
server = AuthorizationServer(app, query_client=lambda client_id: None, save_token=lambda token, request: None)
server.register_grant(Grant)


@app.post("/oauth/token")
def token() -> Response:
    return server.create_token_response()


app.run("127.0.0.1", port)
