version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - misspell
    - nilerr
    - noctx
    - nolintlint
    - revive
    - rowserrcheck
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    # The layers of docs/architecture.md, from the top down. Each rule bars one layer to the layers below it.
    depguard:
      rules:
        testing:
          files: ["!$test", "!**/internal/testing/**"]
          deny: [{pkg: github.com/gambridge/gambridge/internal/testing/, desc: only tests may import it}]
        service:
          files: [
            "!$test", "${config-path}/idp/**", "${config-path}/internal/web/**", "${config-path}/gamclient/**",
            "${config-path}/internal/identity/**", "${config-path}/soap/**", "${config-path}/custom/**",
            "${config-path}/backends/**", "${config-path}/wsdl/**", "${config-path}/internal/gam/**",
            "${config-path}/internal/lockout/**", "${config-path}/internal/source/**", "${config-path}/contract/**", "${config-path}/internal/base/**"
          ]
          deny:
            - {pkg: github.com/gambridge/gambridge/internal/service, desc: it is a higher layer}
        provider:
          files: [
            "!$test", "${config-path}/internal/web/**", "${config-path}/gamclient/**",
            "${config-path}/internal/identity/**", "${config-path}/soap/**", "${config-path}/custom/**",
            "${config-path}/backends/**", "${config-path}/wsdl/**", "${config-path}/internal/gam/**",
            "${config-path}/internal/lockout/**", "${config-path}/internal/source/**", "${config-path}/contract/**", "${config-path}/internal/base/**"
          ]
          deny:
            - {pkg: github.com/gambridge/gambridge/idp, desc: it is a higher layer}
        web:
          files: [
            "!$test", "${config-path}/gamclient/**", "${config-path}/internal/identity/**", "${config-path}/soap/**",
            "${config-path}/custom/**", "${config-path}/backends/**", "${config-path}/wsdl/**",
            "${config-path}/internal/gam/**", "${config-path}/internal/lockout/**", "${config-path}/internal/source/**", "${config-path}/contract/**",
            "${config-path}/internal/base/**"
          ]
          deny:
            - {pkg: github.com/gambridge/gambridge/internal/web, desc: it is a higher layer}
        repository:
          files: [
            "!$test", "${config-path}/internal/identity/**", "${config-path}/soap/**", "${config-path}/custom/**",
            "${config-path}/backends/**", "${config-path}/wsdl/**", "${config-path}/internal/gam/**",
            "${config-path}/internal/lockout/**", "${config-path}/internal/source/**", "${config-path}/contract/**", "${config-path}/internal/base/**"
          ]
          deny:
            - {pkg: github.com/gambridge/gambridge/gamclient, desc: it is a higher layer}
        identity:
          files: [
            "!$test", "${config-path}/soap/**", "${config-path}/custom/**", "${config-path}/backends/**",
            "${config-path}/wsdl/**", "${config-path}/internal/gam/**", "${config-path}/internal/lockout/**", "${config-path}/internal/source/**",
            "${config-path}/contract/**", "${config-path}/internal/base/**"
          ]
          deny:
            - {pkg: github.com/gambridge/gambridge/internal/identity, desc: it is a higher layer}
        bridge:
          files: [
            "!$test", "${config-path}/internal/gam/**", "${config-path}/internal/lockout/**", "${config-path}/internal/source/**",
            "${config-path}/contract/**", "${config-path}/internal/base/**"
          ]
          deny:
            - {pkg: github.com/gambridge/gambridge/soap, desc: it is a higher layer}
            - {pkg: github.com/gambridge/gambridge/custom, desc: it is a higher layer}
            - {pkg: github.com/gambridge/gambridge/backends, desc: it is a higher layer}
            - {pkg: github.com/gambridge/gambridge/wsdl, desc: it is a higher layer}
        gam:
          files: ["!$test", "${config-path}/contract/**", "${config-path}/internal/base/**"]
          deny:
            - {pkg: github.com/gambridge/gambridge/internal/gam/, desc: it is a higher layer}
            - {pkg: github.com/gambridge/gambridge/internal/lockout, desc: it is a higher layer}
            - {pkg: github.com/gambridge/gambridge/internal/source, desc: it is a higher layer}
        contract:
          files: ["!$test", "${config-path}/internal/base/**"]
          deny:
            - {pkg: github.com/gambridge/gambridge/contract, desc: it is a higher layer}
    errcheck:
      # Printing to a terminal, and closing what was only read or has already failed.
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    misspell:
      ignore-rules: [administrador, momento, inactivo, portugues, activacion]
  exclusions:
    rules:
      # Our own packages may use what is deprecated for other programs.
      - linters: [staticcheck]
        text: '^SA1019: .*(serves only|gambridge)'
      - linters: [errcheck]
        source: '^\s*defer .*(Close|RemoveAll)\('
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
