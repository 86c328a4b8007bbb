package gamoauth

import (
	"net/url"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/contract"
)

func FuzzWhatIsPackedIsUnpacked(f *testing.F) {
	f.Add("ana", "a+b%41 ñ€=&x", `[{"Id":"a","Value":"b & c=d"}]`)
	f.Add("a&", "&password", "=")
	key, _ := contract.ParseKey(strings.Repeat("7f", 16))
	f.Fuzz(func(t *testing.T, name, password, properties string) {
		sent := url.Values{
			"client_id": {"shop"}, "grant_type": {"password"}, "username": {name},
			"password": {password}, "initial_properties": {properties + "."},
		}
		packed, err := Password.Pack(key, sent)
		if err != nil {
			return
		}
		plain, err := Decrypt(key, packed)
		if err != nil {
			return // Control characters look like a wrong key.
		}
		got, err := TokenLayout(plain).Unpack(packed, plain)
		if got.Del("key"); err != nil || got.Encode() != sent.Encode() {
			t.Errorf("got %v, %v", got, err)
		}
	})
}

func FuzzUnpack(f *testing.F) {
	f.Add("grant_type=password&username=a&initial_properties=b")
	f.Add("username=")
	f.Add("&&code=")
	f.Fuzz(func(t *testing.T, plain string) {
		fields, _ := TokenLayout(plain).Unpack(url.Values{"client_id": {"shop"}}, plain)
		for name, values := range fields {
			if name == "client_id" && values[0] != "shop" ||
				name != "client_id" && !strings.Contains(plain, name+"="+values[0]) {
				t.Errorf("%s is %q", name, values)
			}
		}
	})
}
