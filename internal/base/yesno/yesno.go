// Package yesno reads the ways in which tables and directories say yes and no.
package yesno

import (
	"fmt"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// Parse knows English, Spanish and Portuguese. It guesses nothing else.
func Parse(text string) (bool, error) {
	switch strings.ToLower(strings.TrimSpace(norm.NFC.String(text))) {
	case "1", "true", "t", "y", "yes", "on", "s", "si", "sí", "sim", "v", "verdadero", "verdadeiro",
		"active", "activo", "ativo", "enabled", "habilitado":
		return true, nil
	case "0", "false", "f", "n", "no", "off", "não", "nao", "falso",
		"inactive", "inactivo", "inativo", "disabled", "deshabilitado", "desabilitado":
		return false, nil
	}
	return false, fmt.Errorf("%.40q is neither yes nor no", text)
}
