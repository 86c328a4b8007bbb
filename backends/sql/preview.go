package sql

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
)

// Preview tells how a login under this name would end if its password were right. It is for diagnosis: it looks at
// no password, so its answer must let nobody in.
func (b *Backend) Preview(ctx context.Context, login contract.Login) (contract.Result, error) {
	user, refusal, err := b.findUser(ctx, &login)
	if len(user.rows) == 0 {
		return refusal, err
	}
	if refusal, refused := b.refuseStored(ctx, user); refused {
		return refusal, nil
	}
	return b.admit(ctx, login, user)
}

// refuseStored finds a row at which no password could pass.
func (b *Backend) refuseStored(ctx context.Context, user table) (refusal contract.Result, refused bool) {
	if b.config.DatabaseChecksPassword {
		backends.Trace(ctx, "password", "checked by the database")
		return passesWithoutPassword(user)
	}
	form, err := b.config.Password.Form(user.first(columnHash).bytes(), user.first(columnSalt).bytes())
	switch {
	case err != nil:
		return contract.Refuse(contract.StatusMisconfigured, "%v", err), true
	case form == "":
		return contract.Refuse(contract.StatusWrongPassword, "the row holds a mark for no password"), true
	}
	backends.Trace(ctx, "password", "stored as %s", form)
	return refusal, false
}

// Names returns stored login names to [Backend.Preview], and whether nobody could log in under any other.
// It finds none if the query uses :login in an unusual way.
func (b *Backend) Names(ctx context.Context) (names []string, areAll bool, err error) {
	comparisons := b.engine.syntax.comparisons(b.config.UserQuery)
	isCustom := func(parameter string) bool { return strings.HasPrefix(parameter, customPrefix) }
	areAll = len(comparisons) > 0 && !slices.ContainsFunc(b.statements.user.parameters, isCustom)
	for _, compared := range comparisons {
		trial := b.newCaseTrial(ctx, compared)
		areAll = areAll && trial.comparesPlainly()
		for _, column := range trial.columns {
			stored, err := trial.run(ctx, "SELECT "+column.name+" FROM "+trial.from, arguments{})
			if err != nil && !errors.Is(err, errTooManyRows) && b.classify(err) == faultOutage {
				return nil, false, err
			}
			areAll = areAll && err == nil
			for _, row := range stored.rows {
				if name := strings.TrimSpace(row[0].text); name != "" {
					names = append(names, name)
				}
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names), areAll, nil
}

// comparesPlainly reports that what people type is what the columns hold, but for letter case and padding.
func (c caseTrial) comparesPlainly() bool {
	return len(c.columns) > 0 && !slices.ContainsFunc(c.condition, func(t term) bool {
		t.text = strings.TrimSpace(t.text)
		isPlain := t.is(":"+parameterLogin, "=", "in", "or", "and", "(", ")", ",", "lower", "upper", "trim", "ltrim", "rtrim")
		return !isPlain && c.place(t.text) < 0
	})
}
