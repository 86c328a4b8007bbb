// Package suggest reads a choice as people type it, and says what a mistyped one was meant to be.
package suggest

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Fix returns "did you mean …?" if a choice is close, and else lists the choices.
func Fix[Name ~string](typed string, choices []Name) string {
	typed = plain(typed[:min(len(typed), 60)])
	best, least := "", min(len(typed)/3+2, len(typed)) // Nothing in common is no typo.
	names := make([]string, len(choices))
	for i, choice := range choices {
		names[i] = string(choice)
		if distance := levenshtein.ComputeDistance(typed, plain(names[i])); distance < least {
			best, least = names[i], distance
		}
	}
	switch {
	case best != "":
		return fmt.Sprintf("did you mean %q?", best)
	case len(names) == 0:
		return "none is defined"
	}
	return "the choices are " + strings.Join(names, ", ")
}
