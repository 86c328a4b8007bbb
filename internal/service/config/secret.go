package config

import (
	"os"
	"regexp"
	"strings"

	"github.com/gambridge/gambridge/contract"
)

var usualVariable = regexp.MustCompile(`^[A-Z]+(_[A-Z0-9]+)+$`)

// placeholder matches what stands for a secret in a manual or a script.
var placeholder = regexp.MustCompile(`^(?:[A-Z]+(?:_[A-Z]+)+_?\d*|<.+>|\$\{.+\}|\$[A-Z_]+|%\w+%|\{\{.+\}\}|\.{3}|` +
	`(?i:(?:(?:your|my|the|client|tu|su)[ _-]?)*(?:secret|secreto|password|contraseña|clave|senha)(?:[ _-]?(?:goes|here|\d))*|` +
	`(?:change|replace)[ _-]?(?:me|this).*|cambiar|todo|x{3,}))$`)

// UnsetVariable names the variable only if it looks like one, since people put the secret itself there by mistake.
func UnsetVariable(name string) string {
	if !usualVariable.MatchString(name) {
		name = "of that name"
	}
	return "the environment variable " + name + " is not set"
}

// secret reads key, key_env or key_file. One that is given must not be empty: an unset variable must not turn a key
// off.
func (s *section) secret(key string) string {
	inline, variable, path := s.text(key), s.text(key+"_env"), s.file(key+"_file", Secret)
	var given []string
	for _, name := range []string{key, key + "_env", key + "_file"} {
		if s.has(name) {
			given = append(given, name)
		}
	}
	if len(given) == 0 {
		return ""
	}
	isPlainDSN := key == "dsn" && !strings.ContainsAny(inline, "@=")
	s.holdsSecrets = s.holdsSecrets || inline != "" && !isPlainDSN
	value, problem := inline, "it is empty; give a value or remove the line"
	switch {
	case len(given) > 1:
		value, problem = "", "give only one of "+strings.Join(given, " and ")
	case variable != "":
		s.variables = append(s.variables, variable)
		value, problem = os.Getenv(variable), UnsetVariable(variable)+"; set it, or use "+key+"_file"
	case path != "":
		var err error
		if value, err = ReadSecret(path); err != nil {
			problem = err.Error() + "; a relative path starts at this file's folder"
		}
	}
	if value == "" {
		s.failAt(given[0], "%s", problem)
		s.failed = append(s.failed, key)
	} else if placeholder.MatchString(value) {
		s.warnAt(s.lineOf(given[0]), "%s looks like a placeholder, which anyone can guess; put the real secret there, "+
			"or name an environment variable with %s_env", given[0], key)
	}
	return value
}

func (s *section) encryptionKey(key string) *contract.Key {
	digits := s.secret(key)
	if digits == "" {
		return nil
	}
	parsed, err := contract.ParseKey(digits)
	if err != nil {
		s.failAt(key, "%v; gambridge new-secret makes one", err)
	}
	return parsed
}
