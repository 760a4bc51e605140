version: "2"
run:
  build-tags: [kafka, browser, pgbouncer, bench]
linters:
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gocritic
    - intrange
    - misspell
    - nilerr
    - noctx
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    errcheck:
      exclude-functions:
        # These write to stderr, a hash, a buffer or an HTTP client that may have left.
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    misspell:
      ignore-rules: [cancelled, labelled, licence]
    nolintlint:
      require-explanation: true
      require-specific: true
    # The import rules of docs/architecture.md. Tests may import anything.
    depguard:
      rules:
        pipeline:
          files: ["**/pipeline/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd, golang.org/x/sync, golang.org/x/time]
          deny: [{ pkg: net, desc: the engine knows no network }, { pkg: database/sql, desc: the engine knows no SQL }]
        migrations:
          files: ["**/migrations/*.go", "!$test"]
          list-mode: lax
          deny: &project [{ pkg: github.com/modpipe/modpipe, desc: see docs/architecture.md }]
        store:
          files: ["**/store/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow: [github.com/modpipe/modpipe/pipeline, github.com/modpipe/modpipe/migrations]
        prefix:
          files: ["**/internal/source/prefix/*.go", "!$test"]
          list-mode: lax
          deny: *project
        report:
          files: ["**/internal/ui/report/*.go", "!$test"]
          list-mode: lax
          deny: *project
        sandbox:
          files: ["**/internal/sandbox/*.go", "!$test"]
          list-mode: lax
          deny: *project
        record:
          files: ["**/internal/source/record/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow: [github.com/modpipe/modpipe/pipeline]
        openai:
          files: ["**/internal/scorer/openai/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow: [github.com/modpipe/modpipe/pipeline]
        quota:
          files: ["**/internal/scorer/quota/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow: [github.com/modpipe/modpipe/pipeline]
        canary:
          files: ["**/internal/scorer/canary/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow: [github.com/modpipe/modpipe/pipeline]
        kafka:
          files: ["**/internal/source/kafka/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow: [github.com/modpipe/modpipe/pipeline, github.com/modpipe/modpipe/internal/source/record, github.com/modpipe/modpipe/internal/source/prefix]
        archive:
          files: ["**/internal/source/archive/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow: [github.com/modpipe/modpipe/pipeline, github.com/modpipe/modpipe/internal/source/record]
        backfill:
          files: ["**/internal/job/backfill/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow: [github.com/modpipe/modpipe/pipeline, github.com/modpipe/modpipe/internal/source/record, github.com/modpipe/modpipe/internal/source/archive, github.com/modpipe/modpipe/internal/source/prefix]
        batchapi:
          files: ["**/internal/scorer/batchapi/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow: [github.com/modpipe/modpipe/pipeline, github.com/modpipe/modpipe/store, github.com/modpipe/modpipe/internal/scorer/openai]
        admin:
          files: ["**/internal/db/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow: [github.com/modpipe/modpipe/pipeline, github.com/modpipe/modpipe/store, github.com/modpipe/modpipe/internal/source/record]
        metrics:
          files: ["**/internal/ui/metrics/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow: [github.com/modpipe/modpipe/pipeline, github.com/modpipe/modpipe/internal/source/kafka, github.com/modpipe/modpipe/internal/scorer/quota]
        analysis:
          files: ["**/internal/analysis/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow: [github.com/modpipe/modpipe/pipeline, github.com/modpipe/modpipe/store]
        export:
          files: ["**/internal/job/export/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow: [github.com/modpipe/modpipe/store, github.com/modpipe/modpipe/internal/analysis]
        web:
          files: ["**/internal/ui/web/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow: [github.com/modpipe/modpipe/internal/analysis, github.com/modpipe/modpipe/internal/db]
  exclusions:
    rules:
      # A deferred Close is only ever on something that was read; what is written is closed and checked in line.
      - linters: [errcheck]
        source: '^\s*defer .*(Close|RemoveAll)\('
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/modpipe]
