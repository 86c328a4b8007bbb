package names

import "testing"

func TestFold(t *testing.T) {
	for _, spelling := range []string{"JosePaz", "JOSÉ PAZ", " jose\u0301  paz", "ｊｏｓｅpaz", "jo\u00adse\u200b paz"} {
		if got := Fold(spelling); got != "josepaz" {
			t.Errorf("%q folds to %q", spelling, got)
		}
	}
}
