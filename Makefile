GOLANGCI_LINT := v2.15.0
APIDIFF_VERSION := v0.0.0-20261109185158-a52e3aef5920
# The release whose exported Go API must keep working.
API_RELEASE := 46314734e7edd07e52371a7d9269df915509a1bb
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
FUZZTIME ?= 30s
SEED ?= 1

GOFLAGS_RELEASE := -trimpath -ldflags '-s -w -X main.release=$(VERSION)'
LINT := .cache/golangci-lint-$(GOLANGCI_LINT)/golangci-lint
APIDIFF := .cache/apidiff-$(APIDIFF_VERSION)/apidiff
JARS := .cache/kafka
DEBEZIUM := .cache/plugins/debezium
# The race detector needs a C compiler, which the tests otherwise do not.
RACE ?= $(if $(filter 1,$(shell go env CGO_ENABLED)),-race)

.DEFAULT_GOAL := help
.PHONY: help build install demo test test-kafka test-cluster test-debezium test-browser test-pgbouncer test-deploy test-faults fuzz bench lint api golden dist

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  %-15s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

build: ## Build bin/modpipe
	CGO_ENABLED=0 go build $(GOFLAGS_RELEASE) -o bin/modpipe ./cmd/modpipe

install: ## Install modpipe into GOBIN, by default ~/go/bin
	CGO_ENABLED=0 go install $(GOFLAGS_RELEASE) ./cmd/modpipe

demo: build ## Run the whole pipeline on sample posts, with no key and no set-up
	bin/modpipe demo

test: ## Run the tests; needs Go and the Postgres programs
	go test $(RACE) -parallel 4 -timeout 20m ./...
	$(if $(RACE),go test ./internal/stat)

ifdef KAFKA_BROKERS
test-kafka:
	@echo "Using KAFKA_BROKERS. The restart and the Java producer are tested only on a node of the test's own."
	go test $(RACE) -count 1 -parallel 4 -tags kafka -run TestApacheKafka ./test
else
test-kafka: $(JARS) ## Test against Apache Kafka: KAFKA_BROKERS, or else a node run with Java and Maven
	KAFKA_JARS=$(abspath $(JARS)) go test $(RACE) -count 1 -parallel 4 -tags kafka -run ApacheKafka ./test
endif

test-cluster: $(JARS) ## Test elections, kills and restarts on three Apache Kafka brokers; needs Java and Maven
	KAFKA_JARS=$(abspath $(JARS)) go test -count 1 -v -parallel 3 -timeout 30m -tags kafka -run '^TestCluster$$' ./test

test-debezium: $(JARS) $(DEBEZIUM) ## Test the recipe for Debezium with Kafka Connect; needs Java and Maven
	KAFKA_JARS=$(abspath $(JARS)) KAFKA_PLUGINS=$(abspath $(dir $(DEBEZIUM))) \
		go test -count 1 -v -parallel 3 -tags kafka -run '^TestRealDebezium$$' ./test

test-deploy: ## Test the alert rules and the Grafana dashboard with promtool
	go test $(RACE) -count 1 -tags promtool -run Promtool ./test

test-browser: ## Test the dashboard in Chromium, found on PATH or in CHROMIUM
	go test $(RACE) -count 1 -tags browser -run Browser ./test

test-pgbouncer: ## Test through PgBouncer in transaction mode
	go test $(RACE) -count 1 -tags pgbouncer -run PgBouncer ./test

test-faults: ## Run the fault suite on 50,000 posts; SEED picks the faults
	go test -count 1 -v -run TestFaults ./test -faults.posts 50000 -faults.seed $(SEED)

fuzz: ## Fuzz the record, Avro, Protobuf, reply and file readers for FUZZTIME each
	go test -run '^$$' -fuzz FuzzDecode -fuzztime $(FUZZTIME) ./internal/source/record
	go test -run '^$$' -fuzz FuzzFramed -fuzztime $(FUZZTIME) ./internal/source/registry
	go test -run '^$$' -fuzz FuzzReply -fuzztime $(FUZZTIME) ./internal/scorer/openai
	go test -run '^$$' -fuzz FuzzOpen -fuzztime $(FUZZTIME) ./internal/source/archive
	go test -run '^$$' -fuzz FuzzRecords -fuzztime $(FUZZTIME) ./internal/source/archive
	go test -run '^$$' -fuzz FuzzContainers -fuzztime $(FUZZTIME) ./internal/source/archive

bench: ## Measure the built binary; BENTO=path adds Bento, ONLY=pattern picks scenarios
	@go test -tags bench -run '^$$' -bench '$(or $(ONLY),.)' -benchtime 1x -timeout 120m ./test

# With the same race flag as the tests, the dependencies are compiled once for both.
lint: $(LINT) ## Run gofmt, go vet and golangci-lint, on the tests too
	@test -z "$$(gofmt -l */ | tee /dev/stderr)"
	go vet $(RACE) -tags kafka,browser,pgbouncer,promtool,bench ./...
	GOFLAGS="$$(go env GOFLAGS) $(RACE)" $(LINT) run

api: $(APIDIFF) ## Check that the exported Go API has lost or changed nothing since the release
	.ci/apidiff $(abspath $(APIDIFF)) $(API_RELEASE)

golden: ## Rewrite the golden files and docs/commands.md; review the difference
	go test -count 1 ./cmd/modpipe -update
	go test -count 1 -run Contract ./test -update

dist: ## Build archives and their checksums into dist/
	rm -rf dist
	@set -e; for platform in $(PLATFORMS); do \
		os=$${platform%/*}; name=modpipe_$(VERSION)_$${os}_$${platform#*/}; echo $$name; \
		mkdir -p dist/$$name; cp -R README.md docs deploy dist/$$name; \
		CGO_ENABLED=0 GOOS=$$os GOARCH=$${platform#*/} go build $(GOFLAGS_RELEASE) -o dist/$$name/ ./cmd/modpipe; \
		if [ $$os = windows ]; then (cd dist && zip -qr $$name.zip $$name); \
		else tar -C dist -czf dist/$$name.tar.gz $$name; fi; \
		rm -r dist/$$name; \
	done
	cd dist && $$(command -v sha256sum || echo shasum -a 256) modpipe_* > SHA256SUMS

$(LINT):
	GOBIN=$(abspath $(dir $@)) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT)

$(APIDIFF):
	GOBIN=$(abspath $(dir $@)) go install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)

$(JARS): test/apache/pom.xml
$(DEBEZIUM): test/debezium/pom.xml
$(JARS) $(DEBEZIUM):
	rm -rf $@ $@.new
	mvn --batch-mode --quiet --file $< dependency:copy-dependencies -DoutputDirectory=$(abspath $@).new
	mv $@.new $@
