// Bare is the ceiling for any bridge on net/http and go-ldap: it parses no XML, logs nothing and guards nothing.
package main

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"strings"

	"github.com/go-ldap/ldap/v3"
)

func main() {
	connect := func() *ldap.Conn {
		connection, err := ldap.DialURL(os.Args[2])
		if err == nil {
			err = connection.Bind("cn=service,dc=example,dc=test", "Right-pass1")
		}
		if err != nil {
			log.Fatal(err)
		}
		return connection
	}
	pool := make(chan [2]*ldap.Conn, 16)
	for range cap(pool) {
		pool <- [2]*ldap.Conn{connect(), connect()}
	}
	log.Fatal(http.ListenAndServe(os.Args[1], http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		field := func(tag string) string {
			_, rest, _ := strings.Cut(string(body), tag)
			value, _, _ := strings.Cut(rest, "<")
			return value
		}
		pair := <-pool
		defer func() { pool <- pair }()
		found, err := pair[0].Search(ldap.NewSearchRequest("ou=people,dc=example,dc=test", ldap.ScopeWholeSubtree, 0, 2, 0, false,
			"(uid="+field("<Login>")+")", []string{"entryUUID", "uid", "givenName", "sn", "mail", "memberOf"}, nil))
		if err == nil && len(found.Entries) == 1 && pair[1].Bind(found.Entries[0].DN, field("<Password>")) == nil {
			team, _, _ := strings.Cut(strings.TrimPrefix(found.Entries[0].GetAttributeValue("memberOf"), "cn="), ",")
			fmt.Fprintf(w, "<WSStatus>1</WSStatus><Email>%s</Email><item>%s</item>", found.Entries[0].GetAttributeValue("mail"), team)
		}
	})))
}
