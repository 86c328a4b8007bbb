package config

// BackendFamilies gives one name to all backends that chains join, directly or through others. An invented name is
// counted under it, and so is refused on every way in where a real one would be.
func (c *Config) BackendFamilies() map[string]string {
	families := map[string]string{}
	for _, backend := range c.Backends {
		families[backend.Name] = backend.Name
	}
	for _, chain := range c.chains() {
		for _, name := range chain {
			// The least name wins, so that all instances agree.
			one, other := families[chain[0]], families[name]
			for member, family := range families {
				if family == max(one, other) {
					families[member] = min(one, other)
				}
			}
		}
	}
	return families
}

// FamilyDomains lists, for each family, the domains that any of its directories strips from a name.
func (c *Config) FamilyDomains() map[string][]string {
	families, domains := c.BackendFamilies(), map[string][]string{}
	for _, backend := range c.Backends {
		if family := families[backend.Name]; backend.LDAP != nil {
			domains[family] = append(domains[family], backend.LDAP.AllDomains()...)
		}
	}
	return domains
}

func (c *Config) chains() (chains [][]string) {
	for _, endpoint := range c.Endpoints {
		chains = append(chains, endpoint.Backends)
	}
	if c.Repository != nil {
		for _, chain := range c.Repository.Chains {
			chains = append(chains, chain.Backends)
		}
	}
	if c.PasswordPage != nil {
		chains = append(chains, c.PasswordPage.Backends)
	}
	return chains
}
