# Each set of compiler flags has its own build cache, and the Temporal server
# takes minutes to compile. So there is one set, and -race stays away from it.
export CGO_ENABLED := 0
export GOFLAGS := -trimpath -buildvcs=false

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
LDFLAGS := -s -w -X github.com/baton-sip/baton/internal/service.version=$(VERSION)
SERVICES := edge dialogs transfers notifier api
MODULES := $(shell sed -n 's|^[[:space:]]*\./||p' go.work)
SERVICE_PACKAGES := $(foreach s,$(SERVICES),./services/$(s)/cmd/baton-$(s))
# Outside the workspace, so that the Kubernetes API types move none of its versions.
DEPLOY_TESTS := tests/deploy

# .ci/run puts golangci-lint, helm and promtool here.
export PATH := $(CURDIR)/.tools:$(PATH)
GOLANGCI_LINT ?= $(firstword $(wildcard $(CURDIR)/.tools/golangci-lint) golangci-lint)

PREFIX ?= /usr/local
PLATFORMS ?= $(shell go env GOOS)/$(shell go env GOARCH)
IMAGE_ARCH ?= $(shell go env GOARCH)
IMAGE_TAGS ?= $(VERSION) latest
IMAGE_BIN = $(if $(filter linux/$(IMAGE_ARCH),$(shell go env GOOS)/$(shell go env GOARCH)),bin,bin/linux-$(IMAGE_ARCH))
FUZZTIME ?= 10s

# Every build tag that marks a kind of test, so that none escapes vet and lint.
TAGS = $(shell grep -rhE --include='*.go' '^//go:build [a-z]+$$' $(MODULES) | cut -d' ' -f2 | \
	grep -vxE 'ignore|unix|linux|darwin|windows|race|cgo' | sort -u | paste -sd, -)
# The packages that link the Temporal server, themselves or in their tests.
HEAVY = $(shell go list -test -f '{{range .Deps}}{{if eq . "go.temporal.io/server/temporal"}}{{$$.ImportPath}}{{end}}{{end}}' work | \
	sed -E 's/ .*//; s/[._]test$$//' | sort -u)
# Tests run the programs in bin/, which the test cache cannot see change. Vetting is left to `make vet`.
GOTEST := BATON_BIN=$(CURDIR)/bin go test -count=1 -vet=off

.PHONY: help build install images dist demo test-programs test test-interop test-faults test-deploy fixture fuzz bench
.PHONY: vet lint generate check-generated tidy verify clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-16s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

build: ## Build bin/baton and one program per service (the first build takes minutes)
	go build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/baton $(SERVICE_PACKAGES)

install: build ## Copy the programs to PREFIX/bin (/usr/local/bin)
	install -d '$(DESTDIR)$(PREFIX)/bin'
	install -m 755 bin/baton $(SERVICES:%=bin/baton-%) '$(DESTDIR)$(PREFIX)/bin'

images: ## Build an image per service, and NATS and Temporal for Compose; REGISTRY=, IMAGE_TAGS=, IMAGE_ARCH=
	GOOS=linux GOARCH=$(IMAGE_ARCH) go build -ldflags '$(LDFLAGS)' -o $(IMAGE_BIN)/ $(SERVICE_PACKAGES) ./deploy/embedded/cmd/...
	VERSION='$(VERSION)' REGISTRY='$(REGISTRY)' TAGS='$(IMAGE_TAGS)' ARCH=$(IMAGE_ARCH) \
		deploy/images/build $(addprefix $(IMAGE_BIN)/baton-,$(SERVICES) nats temporal)

dist: build ## Put release archives, the chart and checksums in dist/; PLATFORMS="linux/amd64 darwin/arm64"
	VERSION='$(VERSION)' PLATFORMS='$(PLATFORMS)' LDFLAGS='$(LDFLAGS)' deploy/release '$(or $(DIST),dist)' ./cmd/baton $(SERVICE_PACKAGES)

test-programs: build ## Also build bin/baton-nats and bin/baton-temporal, which tests run
	go build -ldflags '$(LDFLAGS)' -o bin/ ./deploy/embedded/cmd/...

demo: build ## Play transfers between scripted phones; STAY=1 stays up for the console
	bin/baton demo $(if $(filter-out 0,$(STAY)),--stay)

# The end-to-end tests go first and several at once, since they spend much of their time waiting.
# More at once than this is no faster on 2 cores, and starves the services under test.
test: test-programs ## Run every test that needs only Go and a C compiler
	$(eval HEAVY := $(HEAVY))
	CGO_ENABLED=1 GORACE=atexit_sleep_ms=0 $(GOTEST) -race -p 2 -parallel 4 $(filter-out $(HEAVY),$(shell go list work | sort -r))
	$(GOTEST) $(HEAVY)

test-interop: test-programs ## Run the tests against real phones and tools (.ci/run lists the packages)
	$(GOTEST) -tags interop -timeout 30m $$(.ci/tagged interop)

test-faults: test-programs ## Kill, pause and cut off each part during transfers; LONG=1 for 210 faults, SEED=
	$(GOTEST) -tags faults $(if $(filter-out 0,$(LONG)),-timeout 3h -v -run 'TestFaults$$',-parallel 4 -timeout 20m) \
		./tests/faults $(if $(filter-out 0,$(LONG)),-faults 210) $(if $(SEED),-seed $(SEED))

test-deploy: test-programs ## Test the images, the chart, Compose and the release (needs Docker and Helm)
	GOWORK=off go -C $(DEPLOY_TESTS) test -count=1 -vet=off -tags deploy -timeout 30m ./...

fixture: test-programs ## Record this version's data folder, which every later one must open
	$(GOTEST) -tags fixture -run TestMakeFixture ./tests/fixture

fuzz: ## Run each fuzz target in turn for FUZZTIME (10s)
	@set -e; grep -rE --include='*_test.go' '^func Fuzz' $(MODULES) | sed -E 's|/[^/]*:func (Fuzz[^(]*).*| \1|' | sort | \
		while read -r package target; do \
			echo "fuzz $$package $$target"; go test -vet=off ./$$package -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME); \
		done

bench: test-programs ## Measure calls and transfers under load; ONLY= picks benchmarks by name
	$(GOTEST) -tags bench -run '^$$' -bench '$(or $(ONLY),.)' -benchtime 1x -timeout 3h ./tests/bench

vet: ## Compile and vet each module by itself, with its tests
	@set -e; for module in $(MODULES) $(DEPLOY_TESTS); do echo "vet $$module"; GOWORK=off go -C $$module vet -tags '$(TAGS)' ./...; done

lint: ## Run golangci-lint v2 on all code
	$(GOLANGCI_LINT) run --build-tags '$(TAGS)' $(MODULES:%=./%/...)
	cd $(DEPLOY_TESTS) && GOWORK=off $(GOLANGCI_LINT) run --build-tags deploy

generate: ## Regenerate the schemas and API descriptions
	go generate work

check-generated: ## Fail if make generate changes anything
	.ci/unchanged $(MAKE) --no-print-directory generate

tidy: ## Tidy each go.mod, keeping the workspace's versions
	.ci/tidy $(MODULES)
	GOWORK=off go -C $(DEPLOY_TESTS) mod tidy

verify: build vet lint check-generated test test-interop test-faults test-deploy ## Run everything that CI runs

clean: ## Remove what was built
	rm -rf bin dist

# Go already uses every core, and tests must not run while files are regenerated.
.NOTPARALLEL:
