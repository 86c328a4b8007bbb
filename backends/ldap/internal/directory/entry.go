package ldap

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-ldap/ldap/v3"
	"github.com/google/uuid"
)

// values returns an attribute as text, whatever the letter case of its name.
func values(entry *ldap.Entry, attribute string) []string {
	texts := slices.Clone(entry.GetEqualFoldAttributeValues(attribute))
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

func value(entry *ldap.Entry, attribute string) string {
	if raw := entry.GetEqualFoldAttributeValues(attribute); len(raw) > 0 {
		return asText(attribute, raw[0])
	}
	return ""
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
