package ldap

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"
)

// What a server lists about itself when it is Active Directory, and when it is FreeIPA.
const (
	activeDirectoryCapability = "1.2.840.113556.1.4.800"
	freeIPAExtensions         = "2.16.840.1.113730.3.8.10."
)

// Detect asks the first server what it is, and fills Preset, BaseDN and Domains where they are empty.
func Detect(ctx context.Context, config Config) (Config, error) {
	addresses, err := config.addresses()
	if err != nil {
		return config, err
	}
	probe := config
	probe.Timeout = cmp.Or(config.Timeout, defaultTimeout)
	ctx, cancel := context.WithTimeout(ctx, probe.Timeout)
	defer cancel()
	c, err := probe.dial(ctx, addresses[0])
	if err != nil {
		return config, err
	}
	defer c.close()
	entries, err := c.search(ctx, rootQuery("namingContexts", "defaultNamingContext",
		"configurationNamingContext", "supportedCapabilities", "supportedExtension"))
	if err != nil {
		return config, err
	}
	if len(entries) == 0 {
		return config, errors.New("the server does not describe itself")
	}
	root, kind := entries[0], OpenLDAP
	if slices.Contains(values(root, "supportedCapabilities"), activeDirectoryCapability) {
		kind = ActiveDirectory
	} else if slices.ContainsFunc(values(root, "supportedExtension"), func(oid string) bool {
		return strings.HasPrefix(oid, freeIPAExtensions)
	}) {
		kind = FreeIPA
	}
	config.Preset = cmp.Or(config.Preset, kind)
	config.BaseDN = cmp.Or(config.BaseDN, value(root, "defaultNamingContext"), value(root, "namingContexts"))
	if kind == ActiveDirectory && len(config.Domains) == 0 {
		config.Domains = append(netBIOSNames(ctx, c, config, root), dnsDomain(config.BaseDN))
	}
	return config, nil
}

// netBIOSNames returns the CORP of CORP\name, which only a bound account may read.
func netBIOSNames(ctx context.Context, c *conn, config Config, root *ldap.Entry) []string {
	if config.BindPassword == "" {
		return nil
	}
	if _, err := c.bind(ctx, c.stepTimeout, config.BindDN, config.BindPassword); err != nil {
		return nil
	}
	filter := "(nCName=" + ldap.EscapeFilter(value(root, "defaultNamingContext")) + ")"
	entries, _ := c.search(ctx, query{
		"CN=Partitions," + value(root, "configurationNamingContext"),
		ldap.ScopeSingleLevel, filter, []string{"nETBIOSName"}, 1,
	})
	if len(entries) == 0 {
		return nil
	}
	return values(entries[0], "nETBIOSName")
}
