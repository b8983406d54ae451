"""What django-oauth-toolkit needs behind saml_bearer's `forward password`."""

from __future__ import annotations

import functools
import logging
import time
from typing import Any

import jwt
from django.conf import settings
from django.contrib.auth import get_user_model
from django.contrib.auth.backends import BaseBackend
from django.contrib.auth.base_user import AbstractBaseUser
from django.core.cache import caches
from django.http import HttpRequest

logger = logging.getLogger(__name__)


@functools.cache
def _keys() -> jwt.PyJWKClient:
    return jwt.PyJWKClient(settings.SAML_BEARER_JWKS_URL)


class SamlBearerBackend(BaseBackend):
    """Accepts, as an existing user's password, a JWT that Caddy signed for that user, once."""

    def authenticate(
        self, request: HttpRequest | None, username: str | None = None, password: str | None = None, **kwargs: Any
    ) -> AbstractBaseUser | None:
        if not username or not password:
            return None
        try:
            claims = jwt.decode(
                password,
                _keys().get_signing_key_from_jwt(password).key,
                algorithms=["ES256"],
                issuer=settings.SAML_BEARER_TOKEN_ENDPOINT,
                audience=settings.SAML_BEARER_TOKEN_ENDPOINT,
                options={"require": ["iss", "aud", "exp", "sub", "jti"]},
            )
        except jwt.PyJWTError as error:
            logger.info("the password is not a JWT from Caddy: %s", error)
            return None
        if claims["sub"] != username:
            return None
        # add() stores only a key that is not there yet. It outlives the JWT by a margin for clocks.
        if not caches["saml_bearer"].add(claims["jti"], True, timeout=int(claims["exp"] - time.time()) + 60):
            logger.warning("a JWT from Caddy was used twice")
            return None
        users = get_user_model()
        try:
            user = users.objects.get_by_natural_key(username)
        except users.DoesNotExist:
            return None
        return user if user.is_active else None
