version: "2"
run:
  build-tags: [kafka, browser, pgbouncer, promtool, bench]
linters:
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - forbidigo
    - gocritic
    - intrange
    - lll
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
    lll:
      line-length: 120
      tab-width: 4
    # Forbidigo and depguard enforce the rules in docs/architecture.md. Tests may import and call anything.
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^(fmt\.Print.*|print|println|log\..*|os\.Std(out|err))$
          msg: only cmd/modpipe and internal/ui print
        - pattern: ^os\.(Getenv|LookupEnv|Environ|ExpandEnv)$
          msg: only cmd/modpipe reads the environment
        - pattern: ^pgxpool\.Pool\.(Exec|Query|QueryRow|SendBatch|CopyFrom|Begin|BeginTx|Acquire.*)$
          msg: only store and internal/db run SQL
    depguard:
      rules:
        sql:
          files: ["!**/store/*.go", "!**/internal/db/*.go", "!**/internal/sandbox/testdb/*.go", "!$test"]
          list-mode: lax
          allow: [github.com/jackc/pgx/v5/pgxpool]
          deny:
            - { pkg: github.com/jackc/pgx, desc: only store and internal/db run SQL }
            - { pkg: database/sql, desc: only store and internal/db run SQL }
        flags:
          files: ["!**/cmd/modpipe/*.go", "!$test"]
          list-mode: lax
          deny: [{ pkg: github.com/spf13, desc: only cmd/modpipe knows the command line }]
        printing:
          files: ["!**/cmd/modpipe/*.go", "!**/internal/ui/**", "!$test"]
          list-mode: lax
          deny:
            - { pkg: github.com/modpipe/modpipe/internal/ui/console, desc: only cmd/modpipe and internal/ui print }
            - { pkg: github.com/modpipe/modpipe/internal/ui/report, desc: only cmd/modpipe and internal/ui print }
        fakes:
          files: ["!**/cmd/modpipe/*.go", "!**/internal/job/demo/*.go", "!**/internal/sandbox/**", "!$test"]
          list-mode: lax
          deny: [{ pkg: github.com/modpipe/modpipe/internal/sandbox, desc: the sandbox is for the demo and the tests }]
        pipeline:
          files: ["**/pipeline/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd, golang.org/x/sync, golang.org/x/time]
          deny: [{ pkg: net, desc: the engine knows no network }]
        stat:
          files: ["**/internal/stat/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd, gonum.org/v1/gonum]
          deny: [{ pkg: os, desc: statistics do no I/O }, { pkg: net, desc: statistics do no I/O }]
        store:
          files: ["**/store/*.go", "**/migrations/*.go", "!$test"]
          list-mode: lax
          deny: [{ pkg: github.com/modpipe/modpipe, desc: the write path stands alone }]
          allow:
            - github.com/modpipe/modpipe/pipeline
            - github.com/modpipe/modpipe/migrations
        db:
          files: ["**/internal/db/*.go", "!$test"]
          list-mode: lax
          deny: [{ pkg: github.com/modpipe/modpipe, desc: queries return plain structs }]
          allow:
            - github.com/modpipe/modpipe/pipeline
            - github.com/modpipe/modpipe/store
            - github.com/modpipe/modpipe/internal/analysis/policy
        source:
          files: ["**/internal/source/**", "!$test"]
          list-mode: lax
          deny: [{ pkg: github.com/modpipe/modpipe, desc: a source only turns bytes into posts }]
          allow:
            - github.com/modpipe/modpipe/pipeline
            - github.com/modpipe/modpipe/internal/source
        scorer:
          files: ["**/internal/scorer/*/*.go", "!$test"]
          list-mode: lax
          deny: [{ pkg: github.com/modpipe/modpipe, desc: a scorer knows no source or job }]
          allow:
            - github.com/modpipe/modpipe/pipeline
            - github.com/modpipe/modpipe/store
            - github.com/modpipe/modpipe/internal/db
            - github.com/modpipe/modpipe/internal/scorer/
        analysis:
          files: ["**/internal/analysis/**", "!$test"]
          list-mode: lax
          deny: [{ pkg: github.com/modpipe/modpipe, desc: an analysis asks db and computes with stat }]
          allow:
            - github.com/modpipe/modpipe/pipeline
            - github.com/modpipe/modpipe/internal/db
            - github.com/modpipe/modpipe/internal/stat
            - github.com/modpipe/modpipe/internal/analysis
  exclusions:
    rules:
      # A deferred Close is only ever on something that was read; what is written is closed and checked in line.
      - linters: [errcheck]
        source: '^\s*defer .*(Close|RemoveAll)\('
      # These are the homes of what forbidigo keeps out of all other code.
      - { linters: [forbidigo], path: '_test\.go$|^internal/sandbox/testdb/' }
      - { linters: [forbidigo], path: '^(cmd/modpipe|internal/ui|internal/scorer/builtin/train)/', text: internal/ui print }
      - { linters: [forbidigo], path: '^cmd/modpipe/', text: reads the environment }
      - { linters: [forbidigo], path: '^(store|internal/db)/', text: run SQL }
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/modpipe]
