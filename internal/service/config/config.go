// Package config reads the YAML file into the settings of the public packages.
package config

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/base/logging"
	"github.com/gambridge/gambridge/internal/base/loopback"
	"github.com/gambridge/gambridge/internal/base/suggest"
	"github.com/gambridge/gambridge/internal/lockout"
)

// DefaultListen is the address of a configuration that names none.
const DefaultListen = "127.0.0.1:8080"

// Config is a file that has been read and found sound.
type Config struct {
	Listen         string
	Certificate    *tls.Certificate
	TrustedProxies Networks
	MetricsListen  string
	MaxLogins      int
	Log            logging.Settings
	Throttle       lockout.Limits
	Language       contract.Language

	Endpoints    []Endpoint
	Backends     []Backend
	Repository   *Repository
	IDP          *idp.Config
	PasswordPage *PasswordPage

	// Path is that of the file itself, and HoldsSecrets says that some are written in it.
	Path         string
	HoldsSecrets bool
	// Files and Variables are all that the file names outside itself.
	Files     []File
	Variables []string

	// Warnings are things that work but are unwise.
	Warnings []string
}

// Problem is a mistake on one line.
type Problem struct {
	Line    int
	Message string
}

// Problems are all the mistakes of a file, in the order of their lines.
type Problems []Problem

func (p Problems) Error() string {
	lines := make([]string, len(p))
	for i, problem := range p {
		lines[i] = fmt.Sprintf("line %d: %s", problem.Line, problem.Message)
	}
	return strings.Join(lines, "\n")
}

// Load reads a file, and the secrets and certificates that it names.
func Load(path string) (*Config, error) {
	text, err := readText(path)
	if errors.Is(err, os.ErrNotExist) {
		err = fmt.Errorf("%w; name the file with --config, or make one with gambridge init", err)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the configuration: %w", err)
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	config, err := Parse(text, dir)
	if err != nil {
		return nil, fmt.Errorf("%s has mistakes:\n%w", path, err)
	}
	config.Path = filepath.Join(dir, filepath.Base(path))
	return config, nil
}

// Parse reads a configuration whose relative paths start at dir. Its error is [Problems].
func Parse(text, dir string) (*Config, error) {
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text) + "\n"
	var problems Problems
	if tree, problem := parseTree(text); problem != nil {
		problems = Problems{*problem}
	} else if c, found := readTree(tree, text, dir); len(found) > 0 {
		problems = found
	} else {
		return c, nil
	}
	if tree := parseLeniently(text); tree != nil {
		if c, found := readTree(tree, text, dir); len(found) == 0 {
			c.warn("line %d is not valid YAML, and is read as the first release read it: %s",
				problems[0].Line, problems[0].Message)
			return c, nil
		}
	}
	return nil, problems
}

func readTree(tree *node, text, dir string) (*Config, Problems) {
	r := &reader{source: text, dir: dir}
	c := r.read(tree)
	c.Warnings = append(c.Warnings, r.warnings...)
	c.Files, c.Variables, c.HoldsSecrets = r.files, r.variables, r.holdsSecrets
	slices.SortFunc(c.Files, func(a, b File) int {
		return cmp.Or(cmp.Compare(a.Use, b.Use), strings.Compare(a.Path, b.Path))
	})
	c.Files = slices.Compact(c.Files)
	c.warnOfExpiry(r.certificates)
	slices.SortStableFunc(r.problems, func(a, b Problem) int { return a.Line - b.Line })
	return c, slices.Compact(r.problems)
}

func (r *reader) read(tree *node) *Config {
	top := r.sectionOf(tree, 1, "the file")
	c := &Config{
		TrustedProxies: top.networks("trusted_proxies"),
		MaxLogins:      top.number("max_logins", 2000, 1, 100_000),
		Language:       top.language(contract.English),
		Log:            readLog(top),
		Throttle:       readThrottle(top.child("throttle")),
	}
	allowPlaintext := top.flag("allow_plaintext")
	c.readListeners(top, allowPlaintext)
	for _, pair := range top.pairs("backends") {
		c.readBackend(pair.key, r.sectionOf(pair.value, pair.line, pair.key))
	}
	for _, s := range top.children("endpoints") {
		c.readEndpoint(s)
	}
	provider := top.child("idp")
	secret := provider.secret("secret")
	if s := top.child("repository"); top.has("repository") {
		c.readRepository(s, secret)
	}
	if top.has("idp") {
		c.readIDP(provider, secret, allowPlaintext)
	}
	if s := top.child("password_page"); top.has("password_page") {
		c.readPasswordPage(s)
	}
	refuseOtherUses(top, c.Log)
	if audit := c.Log.Audit; audit.Path != "" && (audit.MaxBytes == 0 || audit.Keep == 0) {
		c.warn("audit_file has no bound, so anyone's requests can fill the disk; set audit_max_size_mb and audit_keep, " +
			"or rotate the file with a tool of your own")
	}
	r.refuseUnknownKeys()
	return c
}

func (c *Config) warn(format string, args ...any) {
	c.Warnings = append(c.Warnings, fmt.Sprintf(format, args...))
}

func (s *section) language(fallback contract.Language) contract.Language {
	if language, isKnown := ParseLanguage(s.text("language")); isKnown {
		return language
	}
	return cmp.Or(choice(s, "language", Languages()...), fallback)
}

// Languages lists those of messages and pages.
func Languages() []contract.Language {
	return []contract.Language{contract.English, contract.Spanish, contract.Portuguese}
}

// ParseLanguage also takes a language's name, and a region as in es-UY.
func ParseLanguage(typed string) (contract.Language, bool) {
	language, _, _ := strings.Cut(strings.ReplaceAll(typed, "_", "-"), "-")
	return suggest.Choose(language, Languages())
}

func readThrottle(s *section) lockout.Limits {
	window := cmp.Or(s.duration("window"), backends.DefaultWindow)
	failures, samePassword := s.number("failures", backends.DefaultFailures, 0, 10_000), 10
	if failures == 0 {
		samePassword = 0 // That has always turned all throttling off.
	}
	return lockout.Limits{
		Throttle:     lockout.Rule{Failures: failures, Window: window},
		SamePassword: lockout.Rule{Failures: s.number("same_password", samePassword, 0, 10_000), Window: window},
	}
}

func (c *Config) readListeners(top *section, allowPlaintext bool) {
	c.Listen, c.MetricsListen = cmp.Or(top.text("listen"), DefaultListen), top.text("metrics_listen")
	if c.Certificate = top.child("tls").certificate(); top.has("tls") && c.Certificate == nil {
		top.failAt("tls", "it needs pfx_file, or cert_file and key_file")
	}
	check := func(key, address string, secured bool, fix string) {
		_, port, err := net.SplitHostPort(address)
		if _, portErr := netip.ParseAddrPort("0.0.0.0:" + port); err != nil || portErr != nil {
			top.failAt(key, "it is a host and a port, such as %s", DefaultListen)
		} else if !secured && !allowPlaintext && !loopback.Is(address) {
			top.failAt(key, "%s would serve plain HTTP beyond loopback; %s, or set allow_plaintext: true", address, fix)
		}
	}
	check("listen", c.Listen, top.has("tls"), "add tls")
	if c.MetricsListen != "" {
		check("metrics_listen", c.MetricsListen, false, "use 127.0.0.1")
	}
}

// Networks is a list of addresses and ranges.
type Networks []netip.Prefix

// Contain reports whether any of the networks holds the address.
func (n Networks) Contain(address netip.Addr) bool {
	return slices.ContainsFunc(n, func(network netip.Prefix) bool { return network.Contains(address) })
}

func (s *section) networks(key string) Networks {
	var networks Networks
	for _, text := range s.list(key) {
		network, err := netip.ParsePrefix(text)
		if address, addressErr := netip.ParseAddr(text); addressErr == nil {
			network, err = address.Unmap().Prefix(address.Unmap().BitLen())
		}
		if err != nil {
			s.failAt(key, "%.60q is neither an address nor a network such as 192.0.2.0/24", text)
		}
		networks = append(networks, network)
	}
	return networks
}

func readLog(top *section) logging.Settings {
	const mebibyte, defaultLogMiB, defaultLogsKept = 1 << 20, 20, 10
	s := top.child("log")
	levels := map[string]slog.Level{"warn": slog.LevelWarn, "error": slog.LevelError}
	return logging.Settings{
		JSON:  choice(s, "format", "text", "json") == "json",
		Level: levels[choice(s, "level", "info", "warn", "error")],
		File: logging.File{
			Path:     s.file("file", Written),
			MaxBytes: int64(s.number("max_size_mb", defaultLogMiB, 0, 100_000)) * mebibyte,
			Keep:     s.number("keep", defaultLogsKept, 0, 100_000),
		},
		// Nothing of an audit trail is thrown away unasked.
		Audit: logging.File{
			Path:     top.file("audit_file", Written),
			MaxBytes: int64(top.number("audit_max_size_mb", 0, 0, 100_000)) * mebibyte,
			Keep:     top.number("audit_keep", 0, 0, 100_000),
		},
	}
}

// refuseOtherUses keeps log lines out of a database or a key.
func refuseOtherUses(top *section, l logging.Settings) {
	for key, path := range map[string]string{"log": l.File.Path, "audit_file": l.Audit.Path} {
		uses := slices.DeleteFunc(slices.Clone(top.files), func(file File) bool { return file.Path != path })
		if len(uses) > 1 {
			top.failAt(key, "another setting names the same file; give it one of its own")
		}
	}
}
