package backends

import (
	"strings"
	"testing"

	"github.com/gambridge/gambridge/contract"
)

func TestAnEmailWithACharacterThatXMLForbidsIsLeftOut(t *testing.T) {
	got := Mapping{}.Apply(Record{Code: "1", Email: "an\x01a@example.test"}, contract.Login{})
	if got.Status != contract.StatusOK || got.User.Email != "" ||
		!strings.Contains(strings.Join(got.Notes, ""), "left out") {
		t.Errorf("got %+v", got)
	}
}
