"""pysaml2 as an identity provider. It reads idp.key, idp.pem and sp.xml from the working directory."""

import argparse
from pathlib import Path
from xml.etree import ElementTree

from saml2 import BINDING_HTTP_POST, BINDING_HTTP_REDIRECT, class_name, saml, samlp, sigver, xmldsig
from saml2.config import IdPConfig
from saml2.metadata import entity_descriptor
from saml2.server import Server

ENTITY_ID = "https://pysaml2.example.com/idp"


def configuration(sp_metadata: list[str]) -> IdPConfig:
    idp = {
        "endpoints": {"single_sign_on_service": [(f"{ENTITY_ID}/sso", BINDING_HTTP_REDIRECT)]},
        "policy": {"default": {"lifetime": {"minutes": 5}, "name_form": saml.NAME_FORMAT_URI}},
        # The defaults are SHA-1.
        "signing_algorithm": xmldsig.SIG_RSA_SHA256,
        "digest_algorithm": xmldsig.DIGEST_SHA256,
    }
    return IdPConfig().load({
        "entityid": ENTITY_ID,
        "key_file": "idp.key",
        "cert_file": "idp.pem",
        "metadata": {"local": sp_metadata},
        "service": {"idp": idp},
    })


class Provider:
    """Knows the audience, the recipient and the key to encrypt to only from sp.xml."""

    def __init__(self, subject: str) -> None:
        self.subject = subject
        self.server = Server(config=configuration(["sp.xml"]))
        (self.sp,) = self.server.metadata.service_providers()

    def response(self, **options: bool) -> samlp.Response | str:
        """Returns text if the options sign or encrypt anything."""
        return self.server.create_authn_response(
            {"mail": [self.subject], "displayName": ["Zoë Müller"]},
            in_response_to=None,
            destination=self.server.metadata.assertion_consumer_service(self.sp, BINDING_HTTP_POST)[0]["location"],
            sp_entity_id=self.sp,
            name_id=saml.NameID(format=saml.NAMEID_FORMAT_EMAILADDRESS, text=self.subject),
            authn={"class_ref": saml.AUTHN_PASSWORD_PROTECTED},
            **options,
        )

    def prepare_signature(self, assertion: saml.Assertion) -> list[tuple[str, str]]:
        assertion.signature = sigver.pre_signature_part(
            assertion.id, self.server.sec.my_cert,
            sign_alg=self.server.signing_algorithm, digest_alg=self.server.digest_algorithm,
        )
        return [(class_name(assertion), assertion.id)]

    def assertion(self) -> str:
        assertion = self.response().assertion
        return sigver.signed_instance_factory(assertion, self.server.sec, self.prepare_signature(assertion))

    def encrypted_response(self, cipher: str) -> str:
        """The steps of encrypt_assertion=True, which offers no cipher but 3DES."""
        response = self.response()
        to_sign = self.prepare_signature(response.assertion)
        text = sigver.pre_encrypt_assertion(response).get_xml_string_with_self_contained_assertion_within_encrypted_assertion(
            f"{{{saml.NAMESPACE}}}Assertion"
        )
        signed = sigver.signed_instance_factory(text, self.server.sec, to_sign)
        (certificate,) = self.server.metadata.certs(self.sp, "spsso", "encryption")
        pem, bare = sigver.get_pem_wrapped_unwrapped(certificate)
        Path("sp.pem").write_text(pem)
        template = sigver.pre_encryption_part(msg_enc=cipher, encrypt_cert=bare)
        bits = cipher.partition("#aes")[2][:3]
        return self.server.sec.encrypt_assertion(signed, "sp.pem", template, key_type=f"aes-{bits}")

    def encrypted_assertion(self, cipher: str) -> str:
        response = ElementTree.fromstring(self.encrypted_response(cipher))
        return ElementTree.tostring(response.find(f"{{{saml.NAMESPACE}}}EncryptedAssertion"), encoding="unicode")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["metadata", "assertion", "response", "encrypted-assertion", "encrypted-response"])
    parser.add_argument("--subject", default="alice@example.com")
    parser.add_argument("--cipher", help="the name of an AES algorithm; an encrypted response defaults to pysaml2's choice")
    args = parser.parse_args()
    if args.what == "metadata":
        print(entity_descriptor(configuration([])))
        return
    provider = Provider(args.subject)
    if args.what == "assertion":
        print(provider.assertion())
    elif args.what == "encrypted-assertion":
        print(provider.encrypted_assertion(args.cipher))
    elif args.cipher:
        print(provider.encrypted_response(args.cipher))
    else:
        print(provider.response(sign_assertion=True, encrypt_assertion=args.what == "encrypted-response"))


if __name__ == "__main__":
    main()
