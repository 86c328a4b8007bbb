package names

import (
	"slices"
	"testing"
)

func TestFold(t *testing.T) {
	for _, spelling := range []string{"JosePaz", "JOSÉ PAZ", " jose\u0301  paz", "ｊｏｓｅpaz", "jo\u00adse\u200b paz"} {
		if got := Fold(spelling); got != "josepaz" {
			t.Errorf("%q folds to %q", spelling, got)
		}
	}
}

func TestRead(t *testing.T) {
	for typed, want := range map[string]Typed{
		"ana":                  {"ana", "ana", false},
		`corp\ana`:             {"ana", "ana", true},
		`ＣＯＲＰ＼ana`:             {"ana", "ana", true},
		"ana@Corp.Example":     {"ana", "ana@Corp.Example", true},
		"ana＠corp.example":     {"ana", "ana@corp.example", true},
		"ana＠other.example":    {"ana＠other.example", "ana＠other.example", false},
		`OTHER\ana`:            {`OTHER\ana`, `OTHER\ana`, false},
		`CORP\kim＠example.com`: {`CORP\kim＠example.com`, `CORP\kim＠example.com`, false},
		"@corp.example":        {"@corp.example", "@corp.example", false},
		`CORP\`:                {`CORP\`, `CORP\`, false},
	} {
		if got := Read(typed, []string{"CORP", "corp.example"}); got != want {
			t.Errorf("%q is read as %+v, want %+v", typed, got, want)
		}
	}
}

func TestSpellingsStartWithTheNameAsTyped(t *testing.T) {
	for typed, want := range map[string][]string{
		"ana":        {"ana"},
		"jos\u00e9":  {"jos\u00e9", "jose\u0301"},
		"jose\u0301": {"jose\u0301", "jos\u00e9"},
		"ａｎａ＠x":      {"ａｎａ＠x", "ana@x"},
	} {
		if got := Spellings(typed); !slices.Equal(got, want) {
			t.Errorf("%+q has the spellings %+q, want %+q", typed, got, want)
		}
	}
}
