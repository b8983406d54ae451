"""The smallest project that serves tokens. An existing one needs only the two RemoteUser lines."""

import os
from urllib.parse import urlsplit

MIDDLEWARE: list[str] = [
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.auth.middleware.RemoteUserMiddleware",
]
AUTHENTICATION_BACKENDS: list[str] = [
    "django.contrib.auth.backends.RemoteUserBackend",
    "django.contrib.auth.backends.ModelBackend",
]

SECRET_KEY: str = os.environ["DJANGO_SECRET_KEY"]
ALLOWED_HOSTS: list[str] = [urlsplit(os.environ.get("SITE", "https://as.example.com")).hostname or ""]
INSTALLED_APPS: list[str] = ["django.contrib.auth", "django.contrib.contenttypes", "django.contrib.sessions", "oauth2_provider"]
DATABASES: dict[str, dict[str, str]] = {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "db.sqlite3"}}
TEMPLATES: list[dict[str, object]] = [{"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}]
ROOT_URLCONF: str = "urls"
STATIC_URL: str = "/static/"
USE_TZ: bool = True
# The toolkit's default is ten hours.
OAUTH2_PROVIDER: dict[str, int] = {"ACCESS_TOKEN_EXPIRE_SECONDS": 600}
