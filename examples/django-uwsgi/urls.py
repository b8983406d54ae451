"""The toolkit's own endpoints."""

from django.urls import URLResolver, include, path

urlpatterns: list[URLResolver] = [path("o/", include("oauth2_provider.urls"))]
