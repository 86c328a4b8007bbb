package ldap

// Preset names a kind of directory.
type Preset string

// The presets.
const (
	ActiveDirectory Preset = "active-directory"
	OpenLDAP        Preset = "openldap"
	FreeIPA         Preset = "freeipa"
)

// Presets lists every preset.
func Presets() []Preset { return []Preset{ActiveDirectory, OpenLDAP, FreeIPA} }

type preset struct {
	id, name string
	// person selects the entries that can log in.
	person string
	// principal is an attribute that holds name@domain, beside the email.
	principal string
	// state lists what else a login reads.
	state []string
	// standing lists what tells, without a bind, that an account is disabled or has expired.
	standing []string
	// styles are the kinds of group that the directory may hold.
	styles []groupStyle
	// groupAttributes lists what is read of a group, and ownDN is the attribute by which a filter finds a DN.
	groupAttributes []string
	ownDN           string
	// namesGroupsFreely says that a group may have several values of cn, and a DN that holds none of them.
	namesGroupsFreely bool
	// hasLists says that some groups are only for mail, and give no rights.
	hasLists bool
}

// groupStyle is a kind of group.
type groupStyle struct {
	// class is a filter for the groups' object classes, and attribute lists their members.
	class, attribute string
	// byName says that members are user names, not DNs.
	byName bool
}

var presets = map[Preset]preset{
	ActiveDirectory: {
		id: "objectGUID", name: "sAMAccountName", principal: "userPrincipalName",
		person:   "(objectCategory=person)(objectClass=user)",
		state:    []string{"objectSid", "primaryGroupID"},
		standing: []string{"userAccountControl", "accountExpires"},
		styles:   []groupStyle{{class: "(objectClass=group)", attribute: "member"}}, hasLists: true,
		groupAttributes: []string{"groupType"}, ownDN: "distinguishedName",
	},
	OpenLDAP: {
		id: "entryUUID", name: "uid",
		// Negated twice, so that OpenLDAP tests the one entry and does not first read the index of all people.
		person:   "(!(!(|(objectClass=person)(objectClass=posixAccount))))",
		state:    []string{"pwdStartTime", "pwdEndTime", "shadowExpire", "gidNumber"},
		standing: []string{"pwdAccountLockedTime", "nsAccountLock"},
		styles: []groupStyle{
			{class: "(|(objectClass=groupOfNames)(objectClass=groupOfMembers))", attribute: "member"},
			{class: "(objectClass=groupOfUniqueNames)", attribute: "uniqueMember"},
			{class: "(objectClass=posixGroup)", attribute: "memberUid", byName: true},
		},
		groupAttributes: []string{"cn"}, ownDN: "entryDN", namesGroupsFreely: true,
	},
	FreeIPA: {
		id: "ipaUniqueID", name: "uid", principal: "krbPrincipalName",
		person:          "(objectClass=person)",
		state:           []string{"krbPasswordExpiration"},
		standing:        []string{"nsAccountLock", "krbPrincipalExpiration"},
		styles:          []groupStyle{{class: "(objectClass=groupOfNames)", attribute: "member"}},
		groupAttributes: noAttributes,
	},
}
