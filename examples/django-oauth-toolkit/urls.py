"""The toolkit's token and introspection endpoints."""

from django.urls import URLPattern, path
from oauth2_provider import views

urlpatterns: list[URLPattern] = [
    path("o/token/", views.TokenView.as_view()),
    path("o/introspect/", views.IntrospectTokenView.as_view()),
]
