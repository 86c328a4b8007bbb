package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"path"
	"regexp"
	"strconv"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/wsdl"
)

func readLanguage(typed string) (contract.Language, error) {
	if language, isKnown := config.ParseLanguage(typed); isKnown {
		return language, nil
	}
	return readChoice(typed, config.Languages())
}

var versionNumber = regexp.MustCompile(`^\D*(\d+)`)

// itemNamesFor reads a version as people give it: 15, GX17, GeneXus 18 U10, Next.
func itemNamesFor(version string) (string, error) {
	number := 0
	if found := versionNumber.FindStringSubmatch(version); found != nil {
		number, _ = strconv.Atoi(found[1])
	}
	switch {
	case number == 15:
		return string(wsdl.GAM15), nil
	case number > 15, strings.Contains(strings.ToLower(version), "next"):
		return string(wsdl.GAM16), nil
	}
	return "", fmt.Errorf("%.40q is no version of GeneXus from 15 on", version)
}

// readApplicationURL also takes the address of the application's callback.
func readApplicationURL(typed string) (string, error) {
	if parsed, err := url.Parse(typed); err != nil || parsed.Host == "" || parsed.RawQuery != "" {
		return "", errors.New("the application's address starts with https://, and has no ?")
	}
	return strings.TrimRight(strings.TrimSuffix(typed, "/oauth/gam/callback"), "/"), nil
}

func clientIDFor(applicationURL string) string {
	parsed, err := url.Parse(applicationURL)
	if err != nil {
		return ""
	}
	host, _, _ := strings.Cut(parsed.Hostname(), ".")
	return strings.ToLower(cmp.Or(strings.Trim(path.Base(parsed.Path), "./"), host))
}
