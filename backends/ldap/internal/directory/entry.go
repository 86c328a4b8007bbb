package directory

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/go-ldap/ldap/v3"
	"github.com/google/uuid"
)

// Entry is one record of a directory. Its methods take an attribute's name in any letter case.
type Entry ldap.Entry

// Raw returns an attribute's values as the server sent them.
func (e *Entry) Raw(attribute string) []string {
	return (*ldap.Entry)(e).GetEqualFoldAttributeValues(attribute)
}

// Value returns an attribute's first value as text, or "".
func (e *Entry) Value(attribute string) string {
	if raw := e.Raw(attribute); len(raw) > 0 {
		return asText(attribute, raw[0])
	}
	return ""
}

// Values returns an attribute's values as text.
func (e *Entry) Values(attribute string) []string {
	texts := slices.Clone(e.Raw(attribute))
	for i, text := range texts {
		texts[i] = asText(attribute, text)
	}
	return texts
}

func asText(attribute, raw string) string {
	switch {
	case len(raw) == len(uuid.UUID{}) && isGUIDAttribute(attribute):
		return formatGUID([]byte(raw))
	case strings.EqualFold(attribute, "objectSid") && isSID([]byte(raw)):
		return formatSID([]byte(raw))
	case !utf8.ValidString(raw):
		return hex.EncodeToString([]byte(raw))
	}
	return raw
}

func isGUIDAttribute(name string) bool {
	return strings.EqualFold(name, "objectGUID") || strings.EqualFold(name, "mS-DS-ConsistencyGuid")
}

// formatGUID undoes Windows's layout, in which the first three fields are little-endian.
func formatGUID(raw []byte) string {
	id := uuid.UUID(raw)
	slices.Reverse(id[0:4])
	slices.Reverse(id[4:6])
	slices.Reverse(id[6:8])
	return id.String()
}

// A SID is a revision, a count, a six-byte authority, and that many little-endian words.
func isSID(raw []byte) bool { return len(raw) >= 12 && len(raw) == 8+4*int(raw[1]) }

func formatSID(raw []byte) string {
	text := fmt.Appendf(nil, "S-%d-%d", raw[0], binary.BigEndian.Uint64(raw)&(1<<48-1))
	for word := range slices.Chunk(raw[8:], 4) {
		text = fmt.Appendf(text, "-%d", binary.LittleEndian.Uint32(word))
	}
	return string(text)
}

// PrimaryGroupSID returns the SID of a person's primary group in Active Directory, or "". It is the person's own SID
// with another last word.
func (e *Entry) PrimaryGroupSID() string {
	sid := slices.Clone((*ldap.Entry)(e).GetEqualFoldRawAttributeValue("objectSid"))
	rid, err := strconv.ParseUint(e.Value("primaryGroupID"), 10, 32)
	if err != nil || !isSID(sid) {
		return ""
	}
	binary.LittleEndian.PutUint32(sid[len(sid)-4:], uint32(rid))
	return formatSID(sid)
}

// Equals is a filter for the entries whose attribute has this [Entry.Value]. A filter holds a GUID as bytes.
func Equals(attribute, text string) string {
	id, err := uuid.Parse(text)
	if err != nil || !isGUIDAttribute(attribute) {
		return "(" + attribute + "=" + ldap.EscapeFilter(text) + ")"
	}
	var escaped strings.Builder
	for _, b := range uuid.MustParse(formatGUID(id[:])) { // Swapping the layout twice gives Windows's again.
		escaped.WriteString(`\` + hex.EncodeToString([]byte{b}))
	}
	return "(" + attribute + "=" + escaped.String() + ")"
}

// IsWithin reports whether dn is base or lies below it.
func IsWithin(dn, base string) bool {
	child, childErr := ldap.ParseDN(dn)
	parent, parentErr := ldap.ParseDN(base)
	return childErr == nil && parentErr == nil && (parent.EqualFold(child) || parent.AncestorOfFold(child))
}

// DNSDomain turns OU=Staff,DC=corp,DC=example into corp.example.
func DNSDomain(base string) string {
	dn, err := ldap.ParseDN(base)
	if err != nil {
		return ""
	}
	var labels []string
	for _, rdn := range dn.RDNs {
		if len(rdn.Attributes) == 1 && strings.EqualFold(rdn.Attributes[0].Type, "dc") {
			labels = append(labels, rdn.Attributes[0].Value)
		}
	}
	return strings.Join(labels, ".")
}
