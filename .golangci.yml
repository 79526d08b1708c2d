# The standard linters, and those of the rest that find faults rather than enforce a taste.
version: "2"

run:
  tests: true

linters:
  default: standard
  enable:
    - asasalint
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errchkjson
    - errorlint
    - exhaustive
    - gocheckcompilerdirectives
    - gocritic
    - makezero
    - mirror
    - nilerr
    - nilnesserr
    - nolintlint
    - nosprintfhostport
    - reassign
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    depguard:
      # What each folder of internal/ may import of the others. Tools may use them all, and none may use a tool.
      rules:
        host:
          files: ["**/internal/host/**", "!$test"]
          list-mode: lax
          deny: &ours
            - {pkg: gatewayd/, desc: "see the folders in docs/architecture.md"}
          allow:
            - gatewayd/internal/host
        point:
          files: ["**/internal/point/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - gatewayd/internal/point
        bus:
          files: ["**/internal/bus/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - gatewayd/internal/bus
            - gatewayd/internal/host
        config:
          files: ["**/internal/config/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - gatewayd/internal/bus
            - gatewayd/internal/config
            - gatewayd/internal/host
            - gatewayd/internal/point
        drivers:
          files: ["**/internal/drivers/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - gatewayd/internal/bus
            - gatewayd/internal/config
            - gatewayd/internal/drivers
            - gatewayd/internal/point
        status:
          files: ["**/internal/status/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - gatewayd/internal/bus
            - gatewayd/internal/point
            - gatewayd/internal/status
        site:
          files: ["**/internal/site/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - gatewayd/internal/bus
            - gatewayd/internal/config
            - gatewayd/internal/drivers
            - gatewayd/internal/point
            - gatewayd/internal/site
        values:
          files: ["**/internal/values/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - gatewayd/internal/config
            - gatewayd/internal/drivers
            - gatewayd/internal/host
            - gatewayd/internal/point
            - gatewayd/internal/site
            - gatewayd/internal/status
            - gatewayd/internal/values
        poller:
          files: ["**/internal/poller/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - gatewayd/internal/bus
            - gatewayd/internal/drivers
            - gatewayd/internal/host
            - gatewayd/internal/point
            - gatewayd/internal/poller
            - gatewayd/internal/site
            - gatewayd/internal/status
            - gatewayd/internal/values
        publish:
          files: ["**/internal/publish/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - gatewayd/internal/config
            - gatewayd/internal/host
            - gatewayd/internal/point
            - gatewayd/internal/publish
            - gatewayd/internal/status
        command:
          files: ["**/internal/command/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - gatewayd/internal/bus
            - gatewayd/internal/command
            - gatewayd/internal/config
            - gatewayd/internal/drivers
            - gatewayd/internal/host
            - gatewayd/internal/point
            - gatewayd/internal/poller
            - gatewayd/internal/site
            - gatewayd/internal/status
            - gatewayd/internal/values
        serve:
          files: ["**/internal/serve/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - gatewayd/internal/bus
            - gatewayd/internal/command/log
            - gatewayd/internal/config
            - gatewayd/internal/drivers
            - gatewayd/internal/host
            - gatewayd/internal/point
            - gatewayd/internal/serve
            - gatewayd/internal/site
            - gatewayd/internal/status
            - gatewayd/internal/values
        gateway:
          files: ["**/internal/gateway/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - gatewayd/internal/bus
            - gatewayd/internal/command
            - gatewayd/internal/config
            - gatewayd/internal/drivers
            - gatewayd/internal/gateway
            - gatewayd/internal/host
            - gatewayd/internal/point
            - gatewayd/internal/poller
            - gatewayd/internal/publish
            - gatewayd/internal/serve
            - gatewayd/internal/site
            - gatewayd/internal/status
            - gatewayd/internal/values
        sim:
          files: ["**/internal/tools/sim/**", "!$test"]
          list-mode: lax
          deny: *ours
          allow:
            - gatewayd/internal/tools/sim$
    errchkjson:
      check-error-free-encoding: false
    errorlint:
      # Wrapping with %v is how a package keeps an error out of its API.
      errorf: false
    exhaustive:
      default-signifies-exhaustive: true
    gocritic:
      disable-all: true
      enabled-checks:
        - appendAssign
        - argOrder
        - badCall
        - badCond
        - badLock
        - badRegexp
        - badSorting
        - caseOrder
        - dupArg
        - dupBranchBody
        - dupCase
        - dupSubExpr
        - evalOrder
        - exitAfterDefer
        - mapKey
        - nilValReturn
        - offBy1
        - returnAfterHttpError
        - truncateCmp
        - uncheckedInlineErr
    govet:
      enable:
        - nilness
        - sortslice
        - unusedwrite
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      # The errors of Close, Flush, Remove and printing.
      - std-error-handling

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable:
    - gofmt
