"""Prints a Response that Lasso makes for the service provider in sp.xml.

The working directory also has idp.xml, idp.key and idp.pem.
"""
import argparse
import base64
import datetime

import lasso


def stamp(minutes: int) -> str:
    return (datetime.datetime.now(datetime.timezone.utc) + datetime.timedelta(minutes=minutes)).strftime("%Y-%m-%dT%H:%M:%SZ")


def display_name(text: str) -> lasso.Saml2AttributeStatement:
    node = lasso.MiscTextNode.newWithString(text)
    node.textChild = True
    value, attribute, statement = lasso.Saml2AttributeValue(), lasso.Saml2Attribute(), lasso.Saml2AttributeStatement()
    value.any = [node]
    attribute.name, attribute.attributeValue = "displayName", [value]
    statement.attribute = [attribute]
    return statement


def main() -> None:
    parser = argparse.ArgumentParser()
    for name in ("provider", "subject", "name"):
        parser.add_argument(name)
    for flag in ("--sha1", "--encrypt-assertion", "--encrypt-name"):
        parser.add_argument(flag, action="store_true")
    args = parser.parse_args()

    server = lasso.Server("idp.xml", "idp.key", None, "idp.pem")
    if not args.sha1:
        server.signatureMethod = lasso.SIGNATURE_METHOD_RSA_SHA256
    server.addProvider(lasso.PROVIDER_ROLE_SP, "sp.xml")
    server.getProvider(args.provider).setEncryptionMode(
        lasso.ENCRYPTION_MODE_ASSERTION * args.encrypt_assertion | lasso.ENCRYPTION_MODE_NAMEID * args.encrypt_name)

    login = lasso.Login(server)
    login.initIdpInitiatedAuthnRequest(args.provider)
    login.request.protocolBinding = lasso.SAML2_METADATA_BINDING_POST
    login.request.nameIdPolicy.format = lasso.SAML2_NAME_IDENTIFIER_FORMAT_TRANSIENT
    login.processAuthnRequestMsg(None)
    login.validateRequestMsg(True, True)
    login.buildAssertion(lasso.SAML2_AUTHN_CONTEXT_PASSWORD, stamp(0), None, stamp(0), stamp(5))
    if not args.encrypt_name:  # which Lasso has sealed by now
        login.assertion.subject.nameID.content = args.subject
    login.assertion.attributeStatement = [display_name(args.name)]
    login.buildAuthnResponseMsg()
    print(base64.b64decode(login.msgBody).decode())


main()
