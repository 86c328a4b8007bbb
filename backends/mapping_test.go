package backends

import (
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/gambridge/gambridge/contract"
)

func recordOf(values ...string) Record {
	return Record{Code: "1", Field: func(string) []string { return values }}
}

var field = Value{Field: "f"}

func TestPropertiesTakeGAMsForms(t *testing.T) {
	for _, c := range []struct {
		id          contract.PropertyID
		order       DateOrder
		value, want string
	}{
		{"Birthday", "", "1990-02-01T23:30:00-03:00", "1990-02-01"},
		{"Birthday", "", "19900201000000.0Z", "1990-02-01"}, {"Birthday", "", "19900201", "1990-02-01"},
		{"Birthday", "", "1990/2/1 00:00:00", "1990-02-01"},
		{"Birthday", "", "25/12/1990", "1990-12-25"}, {"Birthday", "", "12/25/1990", "1990-12-25"},
		{"Birthday", "dmy", "01/02/1990", "1990-02-01"},
		{"Birthday", "mdy", "01/02/1990", "1990-01-02"}, {"Birthday", "", "02.02.1990", "1990-02-02"},
		{"Birthday", "", "01/02/1990", ""}, {"Birthday", "dmy", "12/25/1990", ""},
		{"Birthday", "", "1990-02-30", ""}, {"Birthday", "", "0000-00-00", ""},
		{"Gender", "", "Femenino", "F"}, {"Gender", "", "m", "M"}, {"Gender", "", "H", "M"}, {"Gender", "", "x", "N"},
		{"Language", "", "es_UY", "spa"}, {"Language", "", "pt-BR, en;q=0.8", "por"},
		{"Language", "", "Eng", "eng"}, {"Language", "", "Español", "spa"}, {"Language", "", "Klingon", ""},
		{"IsBlocked", "", "S", "true"}, {"MustChangePassword", "", "0", "false"}, {"MustChangePassword", "", "perhaps", ""},
		{"City", "", "a\x00b\x1f\xff\uFFFEc", "abc"},
	} {
		got := Mapping{Properties: []PropertyMapping{{c.id, field}}, DateOrder: c.order}.Apply(recordOf(c.value),
			contract.Login{})
		if got.Status != contract.StatusOK || got.User.Property(c.id) != c.want || (c.want == "") != (len(got.Notes) == 1) {
			t.Errorf("%s %q: got %+v, want %q", c.id, c.value, got, c.want)
		}
	}
}

func TestGeneXussEmptyDateIsNotSent(t *testing.T) {
	got := (Mapping{Properties: []PropertyMapping{{"Birthday", field}}}).Apply(recordOf("1753-01-01"), contract.Login{})
	if len(got.User.Properties)+len(got.Notes) > 0 {
		t.Errorf("got %+v", got)
	}
}

func TestLongValuesAreCutWholeCharactersAndNoted(t *testing.T) {
	for value, want := range map[string]string{
		strings.Repeat("ñ", 400):       strings.Repeat("ñ", 400),
		strings.Repeat("ñ", 401):       strings.Repeat("ñ", 400),
		strings.Repeat("a", 399) + "😀": strings.Repeat("a", 399),
	} {
		got := Mapping{
			Properties: []PropertyMapping{{"City", field}},
			Attributes: []AttributeMapping{{ID: "A", Values: []NamedValue{{"x", field}}}},
		}.Apply(
			recordOf(value), contract.Login{})
		if got.User.Property("City") != want || got.User.Attributes[0].MultiValues[0].Value != want ||
			(len(got.Notes) == 2) != (value != want) {
			t.Errorf("%d bytes: got %+v", len(value), got)
		}
	}
}

func TestWhatCannotBeCutOrUnderstoodRefuses(t *testing.T) {
	long := strings.Repeat("x", 401)
	for cause, got := range map[string]contract.Result{
		"no code":        Mapping{}.Apply(Record{}, contract.Login{}),
		"code is longer": Mapping{}.Apply(Record{Code: long}, contract.Login{}),
		"XML forbids":    Mapping{}.Apply(Record{Code: "5\x0100"}, contract.Login{}),
		"ApplicationData": Mapping{ApplicationData: []NamedValue{{"a", field}}}.Apply(recordOf(strings.Repeat("x", 64<<10)),
			contract.Login{}),
		"IsBlocked": Mapping{Properties: []PropertyMapping{{"IsBlocked", field}}}.Apply(recordOf("perhaps"),
			contract.Login{}),
	} {
		if got.Status != contract.StatusMisconfigured || !strings.Contains(got.Cause, cause) || got.User.Code != "" {
			t.Errorf("%s: got %v, %s", cause, got.Status, got.Cause)
		}
	}
}

func TestSeveralValuesAreAllKept(t *testing.T) {
	record := recordOf("a", "", `"b"`)
	record.Groups = []Group{{Name: "z"}, {Name: "a"}, {Name: "z"}, {}}
	got := Mapping{
		Attributes: []AttributeMapping{
			{ID: "One", Value: field}, {ID: "Absent", Value: Value{Parameter: "none"}},
			{ID: "Many", Values: []NamedValue{{"k", Value{Constant: "c"}}, {"f", field}}},
		},
		ApplicationData: []NamedValue{{"z", field}, {"a", Value{Parameter: "none"}}},
	}.Apply(record, contract.Login{})
	want := []contract.Attribute{
		{
			ID: "One", IsMultiValue: true, Value: "a",
			MultiValues: []contract.MultiValue{{ID: "One", Value: "a"}, {ID: "One_2", Value: `"b"`}},
		},
		{ID: "Absent"},
		{
			ID: "Many", IsMultiValue: true, Value: "Many",
			MultiValues: []contract.MultiValue{{ID: "k", Value: "c"}, {ID: "f", Value: "a"}, {ID: "f_2", Value: `"b"`}},
		},
	}
	diff := cmp.Diff(want, got.User.Attributes)
	if diff != "" || got.ApplicationData != `{"z":["a","\"b\""],"a":""}` ||
		!slices.Equal(got.User.Roles, []string{"z", "a"}) {
		t.Error(got.ApplicationData, got.User.Roles, diff)
	}
}

func TestValidate(t *testing.T) {
	for want, mapping := range map[string]Mapping{
		`no property "phone"`: {Properties: []PropertyMapping{{"phone", field}}},
		"DefaultRoleId":       {Properties: []PropertyMapping{{"DefaultRoleId", field}}},
		"neither yes nor no":  {Properties: []PropertyMapping{{"IsBlocked", Value{Constant: "perhaps"}}}},
		"name any user":       {Properties: []PropertyMapping{{"name", Value{Parameter: "User"}}}},
		"exactly one":         {ApplicationData: []NamedValue{{"a", Value{Field: "f", Constant: "c"}}}},
		"1 to 60":             {Attributes: []AttributeMapping{{ID: strings.Repeat("x", 61), Value: field}}},
	} {
		if err := mapping.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
