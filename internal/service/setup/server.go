package main

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/internal/base/loopback"
	"github.com/gambridge/gambridge/internal/service/setup"
)

func (i *interview) askListener() {
	i.part(func() {
		i.CertFile, i.KeyFile, i.PFXFile, i.CertificateFor, i.AllowPlaintext = "", "", "", "", false
		i.Listen = i.ask("Address to serve on; 0.0.0.0:8443 if GAM runs on another machine", i.Listen)
		if !loopback.Is(i.Listen) {
			i.askCertificate()
		}
	}, i.tryLoading)
}

func (i *interview) askCertificate() {
	file := i.ask("This server's certificate file (.pfx or PEM); leave empty to have one made", "")
	switch {
	case slices.Contains([]string{".pfx", ".p12"}, strings.ToLower(filepath.Ext(file))):
		i.PFXFile, i.PFXPassword = file, cmp.Or(i.hidden("Its password"), i.PFXPassword)
	case file != "":
		i.CertFile, i.KeyFile = file, i.ask("Its private key file", "")
	case i.confirm("Serve plain HTTP instead? Logins could be read or replayed on the network.", false):
		i.AllowPlaintext = true
	default:
		own, _ := os.Hostname()
		i.CertificateFor = askUntil(i.prompter,
			"The name by which GAM's server will reach this one", own, func(host string) (string, error) {
				return host, setup.CheckHost(host)
			})
	}
}

func (i *interview) askLanguageAndVersion() {
	i.Language = askUntil(i.prompter,
		"The language of the messages that people read (en, es, pt)", string(i.Language), readLanguage)
	usual := map[string]string{"gam15": "15", "gam16": "18"}[i.ItemNames]
	i.ItemNames = askUntil(i.prompter, "The version of GeneXus (15, 16, 17, 18, Next)", usual, itemNamesFor)
}

func (i *interview) askSignOn() {
	s := &setup.SignOn{}
	i.part(func() {
		i.SignOn = nil
		s.URL = i.ask("gambridge's address, as browsers will use it", i.ownURL())
		s.ApplicationURL = askUntil(i.prompter,
			"The first application's address, such as https://shop.example/app", "", readApplicationURL)
		s.ClientID = i.ask("A short name for it, its client id", clientIDFor(s.ApplicationURL))
		s.AfterSignOut = i.ask("The page of "+s.ApplicationURL+" that people return to after signing out",
			s.ApplicationURL+"/")
		found := strings.Join(i.foundRoles, ", ")
		if answer := i.ask("Roles or groups to send to applications, separated by commas", found); answer == found {
			s.Roles = i.foundRoles // A name may have a comma of its own.
		} else {
			s.Roles = splitList(answer)
		}
	}, func() error {
		i.SignOn = s
		return i.tryLoading()
	})
}
