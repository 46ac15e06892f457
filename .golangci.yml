version: "2"

linters:
  default: standard
  enable:
    - bodyclose # an HTTP body left open holds its connection
    - copyloopvar
    - durationcheck # a duration times a duration
    - errorlint # errors are wrapped and matched with errors.Is
    - godox # no notes for later in the code
    - nolintlint # each exception names its linter and its reason
    - unconvert
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling # Close, and printing to the terminal

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
