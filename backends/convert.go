package backends

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/language"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/base/yesno"
)

// DateOrder says which comes first in a date that ends with its year.
type DateOrder string

// The date orders.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
)

// ParseBool reads the ways in which tables and directories say yes and no,
// in English, Spanish and Portuguese. It guesses nothing else.
func ParseBool(text string) (bool, error) { return yesno.Parse(text) }

// convert puts a property's value in GAM's form.
func convert(id contract.PropertyID, value string, order DateOrder) (string, error) {
	switch id {
	case contract.PropertyBirthday:
		return convertDate(strings.TrimSpace(value), order)
	case contract.PropertyGender:
		return convertGender(value), nil
	case contract.PropertyLanguage:
		return convertLanguage(value)
	case contract.PropertyDontReceiveInformation, contract.PropertyIsBlocked, contract.PropertyCannotChangePassword,
		contract.PropertyMustChangePassword, contract.PropertyPasswordNeverExpires:
		yes, err := ParseBool(value)
		return strconv.FormatBool(yes), err
	default:
		return value, nil
	}
}

var (
	yearFirstDate = regexp.MustCompile(`^(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})(?:[ T].*)?$`)
	// also LDAP's generalized time
	compactDate  = regexp.MustCompile(`^(\d{4})(\d{2})(\d{2})(?:\d{4,6}(?:[.,]\d+)?(?:Z|[-+]\d{4})|\d{6})?$`)
	yearLastDate = regexp.MustCompile(`^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4})(?:[ T].*)?$`)
)

// convertDate keeps the day as written: moving it to another time zone would change a birthday.
func convertDate(value string, order DateOrder) (string, error) {
	parts := yearFirstDate.FindStringSubmatch(value)
	if parts == nil {
		parts = compactDate.FindStringSubmatch(value)
	}
	if parts != nil {
		return formatDate(parts[1], parts[2], parts[3])
	}
	if parts = yearLastDate.FindStringSubmatch(value); parts == nil {
		return "", errors.New("it is not a date with a four-digit year")
	}
	dayFirst, dayErr := formatDate(parts[3], parts[2], parts[1])
	monthFirst, monthErr := formatDate(parts[3], parts[1], parts[2])
	switch {
	case order == DayFirst, order == "" && (monthErr != nil || dayFirst == monthFirst):
		return dayFirst, dayErr
	case order == MonthFirst, dayErr != nil:
		return monthFirst, monthErr
	}
	return "", errors.New("day and month cannot be told apart; set date_order to dmy or mdy")
}

func formatDate(year, month, day string) (string, error) {
	date, err := time.Parse("2006-1-2", year+"-"+month+"-"+day)
	if err != nil {
		return "", errors.New("there is no such date")
	}
	if date.Year() < 1800 {
		return "", nil // GeneXus stores an empty date as 0001, 1000 or 1753, by engine.
	}
	return date.Format(time.DateOnly), nil
}

// convertGender also reads the codes of ISO 5218.
func convertGender(value string) string {
	switch strings.ToLower(strings.TrimSpace(value)) {
	case "f", "female", "woman", "femenino", "feminino", "mujer", "mulher", "2":
		return "F"
	case "m", "h", "male", "man", "masculino", "hombre", "homem", "1":
		return "M"
	}
	return "N"
}

var languageNames = map[string]string{
	"english": "eng", "inglés": "eng", "ingles": "eng", "inglês": "eng",
	"spanish": "spa", "español": "spa", "espanol": "spa", "espanhol": "spa", "castellano": "spa",
	"portuguese": "por", "português": "por", "portugues": "por", "portugués": "por",
}

// convertLanguage reads a name, a tag such as pt-BR or es_UY, or LDAP's list of preferred languages.
func convertLanguage(value string) (string, error) {
	value = strings.ToLower(strings.TrimSpace(names.Composed(value)))
	if code, known := languageNames[value]; known {
		return code, nil
	}
	if end := strings.IndexAny(value, "-_,;. "); end >= 0 {
		value = value[:end]
	}
	base, err := language.ParseBase(value)
	if err != nil {
		return "", fmt.Errorf("%.40q is not a language code", value)
	}
	return base.ISO3(), nil
}
