"""The smallest project that serves tokens. An existing one needs only the first five settings."""

import os
from urllib.parse import urlsplit

SITE: str = os.environ.get("SITE", "https://as.example.com")
SAML_BEARER_TOKEN_ENDPOINT: str = f"{SITE}/o/token/"
SAML_BEARER_JWKS_URL: str = f"{SITE}/.well-known/saml-bearer/jwks.json"
AUTHENTICATION_BACKENDS: list[str] = ["saml_bearer.SamlBearerBackend"]
CACHES: dict[str, dict[str, object]] = {
    "default": {"BACKEND": "django.core.cache.backends.locmem.LocMemCache"},
    # Remembers each JWT. Every process must share it, and it must not evict a live entry.
    "saml_bearer": {
        "BACKEND": "django.core.cache.backends.db.DatabaseCache",
        "LOCATION": "saml_bearer_jti",
        "OPTIONS": {"MAX_ENTRIES": 100_000},
    },
}

SECRET_KEY: str = os.environ["DJANGO_SECRET_KEY"]
ALLOWED_HOSTS: list[str] = [urlsplit(SITE).hostname or ""]
INSTALLED_APPS: list[str] = ["django.contrib.auth", "django.contrib.contenttypes", "oauth2_provider"]
DATABASES: dict[str, dict[str, str]] = {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "db.sqlite3"}}
ROOT_URLCONF: str = "urls"
USE_TZ: bool = True
# The toolkit's default is ten hours.
OAUTH2_PROVIDER: dict[str, int] = {"ACCESS_TOKEN_EXPIRE_SECONDS": 600}
