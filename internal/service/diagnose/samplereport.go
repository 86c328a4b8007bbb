package app

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
)

const (
	causesPrinted = 6
	slowLookUp    = 500 * time.Millisecond
	tryOne        = "try one with gambridge check --user NAME"
)

// tell only warns of a backend that has nobody and no fault, if it has company: a chain in which others can log in.
func (c census) tell(tell Tell, hasCompany bool) {
	tried, faulty := len(c.trials), c.count(contract.StatusMisconfigured)
	isTelling := c.isWhole || faulty > 0 || c.isFair && c.count(contract.StatusUnknownUser) < tried
	nobody := fmt.Sprintf("none of the %d names tried could log in: %s", tried, c.causes(trial.isRefused))
	if tried == 0 {
		nobody = "there are none, so nobody can log in here"
	}
	switch {
	case c.admitted() > 0:
		c.tellAdmitted(tell)
	case isTelling && hasCompany && faulty == 0:
		tell.warn("users", "%s", nobody)
	case isTelling:
		tell(backends.Step{
			Name: "users", Err: errors.New(nobody), Hint: "correct what this names, or check that these are the right users",
		})
	case tried == 0:
		tell.warn("users", "their names cannot be listed, so it is not known whether anybody can log in; %s", tryOne)
	default:
		tell.warn("users", "%s; %s", nobody, tryOne)
	}
}

func (c census) tellAdmitted(tell Tell) {
	detail := fmt.Sprintf("%d of the %d names tried could log in with the right password", c.admitted(), len(c.trials))
	if forms := c.forms(); len(forms) > 0 {
		detail += "; passwords are " + strings.Join(forms, ", ")
	}
	tell.say("users", "%s", detail)
	if faulty := c.count(contract.StatusMisconfigured); faulty > 0 {
		tell.warn("users", "%d would get status 9: %s",
			faulty, c.causes(func(t trial) bool { return t.Status == contract.StatusMisconfigured }))
	}
	quickest := slices.MinFunc(c.trials, func(a, b trial) int { return cmp.Compare(a.took, b.took) }).took
	if quickest > slowLookUp {
		tell.warn("users", "each look-up took %s or more; index what it compares, such as lower(login) and the email",
			quickest.Round(100*time.Millisecond))
	}
	c.tellSharedCode(tell)
}

// tellSharedCode finds two people who would be one user. One person may have two names, so names alone only warn.
func (c census) tellSharedCode(tell Tell) {
	const fix = "make code a column that is different for each person, such as the table's key"
	first, doubt := map[string]trial{}, ""
	for _, t := range c.trials {
		other, isShared := first[t.User.Code]
		if t.isRefused() || !isShared {
			first[t.User.Code] = t
			continue
		}
		a, b := other.User, t.User
		shared := fmt.Sprintf("%s and %s both have the code %s, so they would be one user", other.name, t.name, a.Code)
		if a.Email != b.Email || a.FirstName != b.FirstName || a.LastName != b.LastName {
			tell(backends.Step{Name: "code", Err: errors.New(shared), Hint: fix})
			return
		}
		name := a.Property(contract.PropertyName)
		if name != b.Property(contract.PropertyName) || name == "" && !strings.Contains(other.name+t.name, "@") {
			doubt = cmp.Or(doubt, shared)
		}
	}
	if doubt != "" {
		tell.warn("code", "%s; unless they are one person, %s", doubt, fix)
	}
}

// causes lists why people were refused, the most common first, each with its count and one name.
func (c census) causes(counts func(trial) bool) string {
	byCause := map[string][]string{}
	for _, t := range c.trials {
		if counts(t) {
			byCause[t.Cause] = append(byCause[t.Cause], t.name)
		}
	}
	var lines []string
	for _, cause := range slices.SortedFunc(maps.Keys(byCause), func(a, b string) int {
		return cmp.Or(len(byCause[b])-len(byCause[a]), strings.Compare(a, b))
	}) {
		lines = append(lines, fmt.Sprintf("%s (%d, such as %s)", cause, len(byCause[cause]), byCause[cause][0]))
	}
	return strings.Join(lines[:min(len(lines), causesPrinted)], " | ")
}

func (c census) forms() (forms []string) {
	for _, t := range c.trials {
		if t.form != "" && !slices.Contains(forms, t.form) {
			forms = append(forms, t.form)
		}
	}
	return forms
}
