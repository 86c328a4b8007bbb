.PHONY: build quick test lint tools bench fuzz dist dist-check

# Samba listens on fixed ports below 1024, so its tests need root.
AS_ROOT := $(if $(filter 0,$(shell id -u)),,-exec 'sudo --preserve-env env PATH=$(PATH) GOCACHE=/root/.cache/go-build')
# The race detector makes these libraries' password hashes ten times slower or more. They only compute, on memory of
# their own, so they are compiled without it. Every test still runs with the detector, and all of our code has it.
HASH_LIBRARIES := github.com/go-crypt/x/... golang.org/x/crypto/blowfish golang.org/x/crypto/scrypt
RACE := -race $(foreach library,$(HASH_LIBRARIES),-gcflags=$(library)=-race=false)
FUZZ_TIME ?= 2m
# These have code for Windows, and need no C compiler for it.
WINDOWS_ONLY := ./internal/base/private ./internal/service/winservice

build:
	go build ./cmd/gambridge

# Runs the tests that need no server, no browser and no root.
quick:
	go test -short ./...

# Installs what is missing and runs everything. A test that would be skipped fails. lint has run go vet.
test: tools lint
	GAMBRIDGE_TEST_ALL=1 go test $(RACE) -vet=off -count=1 -timeout 40m $(AS_ROOT) ./...

lint:
	@unformatted=$$(gofmt -l .); test -z "$$unformatted" || { echo "run gofmt on: $$unformatted"; exit 1; }
	go vet ./...
	GOOS=windows go vet $(WINDOWS_ONLY)
	go tool -modfile=lint.mod golangci-lint run
	GOOS=windows $$(go tool -modfile=lint.mod -n golangci-lint) run $(WINDOWS_ONLY)
	.ci/api

tools:
	.ci/install test

bench:
	.ci/install bench
	GAMBRIDGE_TEST_ALL=1 go test -run '^$$' -bench . -benchtime 1x -timeout 60m $(AS_ROOT) -v ./internal/testing/bench

fuzz:
	@grep -r --include='*_test.go' -o '^func Fuzz[A-Za-z0-9]*' . | while IFS=': ' read -r file _ name; do \
		echo "$$name"; go test -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZ_TIME) -fuzzminimizetime 20x "$$(dirname "$$file")" || exit 1; \
	done

dist:
	.ci/install dist
	packaging/build

dist-check: dist
	packaging/check
	.ci/install wine
	packaging/check-windows
