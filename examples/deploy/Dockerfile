FROM caddy:2.11.9-builder AS builder
# A binary with a file capability does not start where every capability is dropped.
ENV XCADDY_SETCAP=0
COPY . /src
RUN xcaddy build v2.11.9 --output /usr/bin/caddy --with github.com/caddysamlbearer/caddy-saml-bearer@v0.0.0=/src

FROM caddy:2.11.9
COPY --from=builder /usr/bin/caddy /usr/bin/caddy
WORKDIR /etc/caddy
VOLUME /data
