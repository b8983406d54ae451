TOOLS := $(CURDIR)/.tools
LINT := $(TOOLS)/golangci-lint-v2.15.0
SOURCES := go.mod go.sum $(shell find . -name '*.go' ! -name '*_test.go' ! -path './examples/*' ! -path './.tools/*' ! -path '*/samltest/*' ! -path '*/exchangetest/*' ! -path './internal/test/*')
export CADDY := $(CURDIR)/caddy

.PHONY: demo test compat interop lint install-test bench soak fuzz mutate dist clean

caddy: $(SOURCES)
	@scripts/xcaddy $@

$(TOOLS)/caddy-race: $(SOURCES)
	@XCADDY_RACE_DETECTOR=1 CGO_ENABLED=1 scripts/xcaddy $@

# One exchange with a real authorization server. KEEP=1 leaves it running.
demo: caddy
	@cd examples && go build -o $(TOOLS)/demo ./demo
	@$(TOOLS)/demo -caddy $(CADDY) $(if $(KEEP),-keep)

# That server by itself, for docs/getting-started.md.
demo-server: $(wildcard examples/go.* examples/demo/*/*.go)
	cd examples && go build -o ../$@ ./demo/server

# Every test but the interop ones, with the race detector in Caddy too.
test: caddy $(TOOLS)/caddy-race
	@scripts/need 'command -v xmlsec1' xmlsec1 libxmlsec1
	@scripts/need 'command -v xmllint' libxml2-utils libxml2
	@scripts/need 'command -v openssl' openssl openssl
	@scripts/need 'command -v redis-server' redis-server redis
	@scripts/need 'command -v promtool' prometheus prometheus
	scripts/gotest . -race ./...
	CADDY_RACE=$(TOOLS)/caddy-race scripts/gotest internal/test -race -timeout 30m ./e2e

# What each release did still holds. RECORD=<name> first records a new release.
compat: caddy
	scripts/compat $(RECORD)

# The examples against real servers, and assertions from real producers. SERVER=Keycloak runs one test.
interop: caddy demo-server
	scripts/interop $(SERVER)

$(LINT):
	GOBIN=$(TOOLS) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
	mv $(TOOLS)/golangci-lint $@

lint: $(LINT)
	for module in . examples internal/test internal/test/interop/testdata/dex; do \
		(cd $$module && go build -o /dev/null ./... && go vet ./... && go mod tidy -diff && $(LINT) run) || exit 1; \
	done

# xcaddy from outside the checkout, on a path and on a git URL; and an unpacked archive.
install-test:
	scripts/install-test

bench: caddy
	cd internal/test && go test ./bench -run '^$$' -bench 'Validation|Load|Hostile|Aggregate' -benchtime 1x -timeout 30m

soak: caddy
	cd internal/test && go test ./bench -run '^$$' -bench Soak -benchtime 1x -timeout 45m

fuzz:
	scripts/fuzz $(FUZZTIME)

# A loop without its check can take all memory before its test times out.
mutate:
	ulimit -v 8000000 || echo 'Memory cannot be limited here.'; cd internal/test && go run ./mutate ../.. $(or $(PACKAGES),validate exchange internal/xml/xmltree internal/xml/xmlsig internal/xml/xmlenc internal/keys/keyfile)

dist:
	scripts/dist $(PLATFORMS)

clean:
	rm -rf caddy demo-server dist .tools
