package setup

import (
	"bytes"
	"encoding/base64"
	"regexp"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
)

// ValuesOf returns a column's first values, or nil if there is no such column.
func ValuesOf(columns []sql.Column, name string) [][]byte {
	for _, column := range columns {
		if name != "" && strings.EqualFold(punctuation.Replace(column.Name), punctuation.Replace(name)) {
			return column.Values
		}
	}
	return nil
}

// ProposeFormat returns the format under which most of the table's first passwords can be read.
func (t Table) ProposeFormat(columns []sql.Column) password.Format {
	stored, salts, keys := ValuesOf(columns, t.Password), ValuesOf(columns, t.Salt), ValuesOf(columns, t.Key)
	candidates := []password.Format{password.Auto, password.ASPNETIdentity, password.Encrypt64}
	if len(salts) > 0 && isBase64Blocks(salts[0]) {
		candidates = append(candidates, password.ASPNETMembership)
	}
	candidates = append(candidates, password.MD5, password.SHA1, password.SHA224,
		password.SHA256, password.SHA384, password.SHA512, password.Clear)
	best, most := password.Auto, 0
	for _, format := range candidates {
		readable := 0
		for row, value := range stored {
			var salt []byte
			if format == password.Encrypt64 && row < len(keys) {
				salt = keys[row]
			} else if row < len(salts) {
				salt = salts[row]
			}
			if _, err := (password.Scheme{Format: format}).Form(value, salt); err == nil {
				readable++
			}
		}
		if readable > most {
			best, most = format, readable
		}
	}
	// Under one key for all rows, Encrypt64 cannot be read here. Its length grows with the password, as no digest's does.
	encrypted := slices.DeleteFunc(slices.Clone(stored), func(value []byte) bool { return !isBase64Blocks(value) })
	if len(encrypted) > most {
		return password.Encrypt64
	}
	return best
}

func isBase64Blocks(value []byte) bool {
	const blockBytes = 16
	raw, err := base64.StdEncoding.DecodeString(string(bytes.TrimSpace(value)))
	return err == nil && len(raw) > 0 && len(raw)%blockBytes == 0
}

// UnclearStates lists the different values of the column Active, unless it is plain which of them mean yes.
func (t Table) UnclearStates(columns []sql.Column) (different []string) {
	// In a column called status, 0 is as likely to mean that all is well.
	isOdd, values := regexp.MustCompile(stateWords).MatchString(bare(t.Active)), ValuesOf(columns, t.Active)
	for _, value := range values {
		text := strings.TrimSpace(string(value))
		if _, err := backends.ParseBool(text); text != "" && !slices.Contains(different, text) {
			different, isOdd = append(different, text), isOdd || err != nil
		}
	}
	if !isOdd {
		return nil
	}
	slices.Sort(different)
	return different[:min(len(different), 10)]
}
