# Each set of compiler flags has its own build cache, and the Temporal server
# takes minutes to compile. So there is one set, and -race stays away from it.
export CGO_ENABLED := 0
export GOFLAGS := -trimpath -buildvcs=false

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
LDFLAGS := -s -w -X github.com/baton-sip/baton/internal/service.version=$(VERSION)
SERVICES := edge dialogs transfers notifier api
MODULES := $(shell sed -n 's|^[[:space:]]*\./||p' go.work)
GOLANGCI_LINT ?= $(firstword $(wildcard $(CURDIR)/.tools/golangci-lint) golangci-lint)

# Every build tag that marks a kind of test, so that none escapes vet and lint.
TAGS = $(shell grep -rhE --include='*.go' '^//go:build [a-z]+$$' $(MODULES) | cut -d' ' -f2 | \
	grep -vxE 'ignore|unix|linux|darwin|windows|race|cgo' | sort -u | paste -sd, -)
# The packages that link the Temporal server, themselves or in their tests.
HEAVY = $(shell go list -test -f '{{range .Deps}}{{if eq . "go.temporal.io/server/temporal"}}{{$$.ImportPath}}{{end}}{{end}}' work | \
	sed -E 's/ .*//; s/[._]test$$//' | sort -u)
# Tests run the programs in bin/, which the test cache cannot see change.
GOTEST := BATON_BIN=$(CURDIR)/bin go test -count=1

.PHONY: help build test-programs demo test test-interop vet lint generate check-generated tidy verify clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-16s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

build: ## Build bin/baton and one program per service (the first build takes minutes)
	go build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/baton $(foreach s,$(SERVICES),./services/$(s)/cmd/baton-$(s))

test-programs: build ## Also build bin/baton-nats and bin/baton-temporal, which tests run
	go build -ldflags '$(LDFLAGS)' -o bin/ ./deploy/embedded/cmd/...

demo: build ## Play transfers between scripted phones; STAY=1 stays up for the console
	bin/baton demo $(if $(filter-out 0,$(STAY)),--stay)

test: test-programs ## Run every test that needs only Go and a C compiler
	CGO_ENABLED=1 $(GOTEST) -race $(filter-out $(HEAVY),$(shell go list work))
	$(GOTEST) $(HEAVY)

test-interop: test-programs ## Run the tests against real phones and tools (.ci/run lists the packages)
	$(GOTEST) -tags interop -timeout 30m ./tests/interop/...

vet: ## Compile and vet each module by itself, with its tests
	@set -e; for module in $(MODULES); do echo "vet $$module"; GOWORK=off go -C $$module vet -tags '$(TAGS)' ./...; done

lint: ## Run golangci-lint v2 on all code
	$(GOLANGCI_LINT) run --build-tags '$(TAGS)' $(MODULES:%=./%/...)

generate: ## Regenerate the schemas and API descriptions
	go generate work

check-generated: ## Fail if make generate changes anything
	.ci/unchanged $(MAKE) --no-print-directory generate

tidy: ## Tidy each go.mod, keeping the workspace's versions
	.ci/tidy $(MODULES)

verify: build vet lint check-generated test test-interop ## Run everything that CI runs

clean: ## Remove what was built
	rm -rf bin dist

# Go already uses every core, and tests must not run while files are regenerated.
.NOTPARALLEL:
