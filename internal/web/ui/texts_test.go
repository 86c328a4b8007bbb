package ui

import (
	"reflect"
	"testing"

	"github.com/gambridge/gambridge/contract"
)

func TestEveryLanguageHasEveryText(t *testing.T) {
	for language, texts := range NewCatalog("", "logo", nil).byLanguage {
		if len(texts.NotChanged) != len(translations[contract.English].NotChanged) {
			t.Errorf("%s has %d reasons for a refused password", language, len(texts.NotChanged))
		}
		for field, value := range reflect.ValueOf(*texts).Fields() {
			if value.IsZero() && field.Name != "Notice" {
				t.Errorf("%s lacks %s", language, field.Name)
			}
		}
	}
}
