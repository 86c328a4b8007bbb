package sql

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"slices"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql/internal/database"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
)

func (b *Backend) verifyHash(ctx context.Context, login contract.Login, user database.Table) (contract.Result, error) {
	verdict, err := b.config.Password.Verify(ctx, login.Password,
		user.First(columnHash).Bytes(), user.First(columnSalt).Bytes())
	switch {
	case errors.Is(err, password.ErrUnusable):
		return contract.Refuse(contract.StatusMisconfigured, "%v", err), nil
	case err != nil:
		return contract.Result{}, err
	case !verdict.Match && verdict.Form == string(b.config.Password.Format) && b.config.Password.IsDigest():
		return contract.Refuse(contract.StatusWrongPassword, "the password does not match the stored one (%s); "+
			"if none does, check salt_order and text_encoding", verdict.Form), nil
	case !verdict.Match:
		return contract.Refuse(contract.StatusWrongPassword, "the password does not match the stored one (%s)",
			verdict.Form), nil
	}
	backends.Trace(ctx, "password", "matches the stored one (%s)", verdict.Form)
	result := contract.Result{Status: contract.StatusOK}
	if verdict.Weak && !b.config.Password.Weak() {
		result.Notes = []string{"the password is stored in a weak form: " + verdict.Form}
	}
	return result, nil
}

// askDatabase runs the query again with the password: as typed, and then with its accents composed and decomposed.
// The first run, with NULL, found the account to count a failure against.
func (b *Backend) askDatabase(ctx context.Context, login contract.Login, user database.Table) (contract.Result, error) {
	if refusal, refused := passesWithoutPassword(user); refused {
		return refusal, nil
	}
	var verdicts []contract.Result
	for _, form := range names.AccentForms(login.Password) {
		login.Password = form
		verdict, err := b.askAboutPassword(ctx, login, user)
		if err != nil || verdict.Status == contract.StatusOK {
			return verdict, err
		}
		verdicts = append(verdicts, verdict)
	}
	// The query may fail on a form that the database's character set lacks. The other form's answer then counts.
	isWrong := func(verdict contract.Result) bool { return verdict.Status == contract.StatusWrongPassword }
	return verdicts[max(slices.IndexFunc(verdicts, isWrong), 0)], nil
}

func (b *Backend) askAboutPassword(
	ctx context.Context, login contract.Login, user database.Table,
) (contract.Result, error) {
	checked, err := b.db.Query(ctx, b.user,
		database.Arguments{Login: login, Password: sql.NullString{String: login.Password, Valid: true}}, database.MaxRows)
	if err != nil {
		// A database may quote a parameter in its message, whole, cut or escaped, so the message is dropped.
		const cause = "user_query failed once it was given the password; the database's own log says why"
		if b.db.FaultOf(err) == database.FaultOutage {
			return contract.Result{}, errors.New(cause)
		}
		return contract.Refuse(contract.StatusMisconfigured, cause), nil
	}
	checked.Rows = slices.DeleteFunc(checked.Rows, func(row []database.Cell) bool { return !hasCodeIn(user)(row) })
	answer := checked.First(columnPasswordOK).Text
	passes, err := backends.ParseBool(cmp.Or(answer, "0"))
	switch {
	case err != nil:
		//nolint:nilerr // The error quotes the value, which could be the password.
		return contract.Refuse(contract.StatusMisconfigured, "password_ok is neither yes nor no"), nil
	case !passes || len(checked.Rows) != 1:
		return contract.Refuse(contract.StatusWrongPassword, "the database says that the password is wrong"), nil
	}
	backends.Trace(ctx, "password", "the database says that it is right")
	return contract.Result{Status: contract.StatusOK}, nil
}

func passesWithoutPassword(user database.Table) (refusal contract.Result, refused bool) {
	passes, _ := backends.ParseBool(user.First(columnPasswordOK).Text)
	return contract.Refuse(contract.StatusMisconfigured, "password_ok is true although :password was NULL"), passes
}

// hasNoPassword reports that no password can match the row. Applications strike a hash out in many ways.
func (b *Backend) hasNoPassword(user database.Table) bool {
	form, _ := b.config.Password.Form(user.First(columnHash).Bytes(), user.First(columnSalt).Bytes())
	return !b.config.DatabaseChecksPassword && form == ""
}

// passwordStamp prefers the column password_changed, because a hash alone cannot always tell a reset from a rehash.
func (b *Backend) passwordStamp(user database.Table) contract.PasswordStamp {
	switch {
	case slices.Contains(user.Columns, columnPasswordChanged):
		// The strength keeps this from looking like a reset when the column is first added to the query.
		changed := "at " + user.First(columnPasswordChanged).Text
		return contract.PasswordStamp{Kind: columnPasswordChanged, Digest: changed, Strength: 1}
	case b.config.DatabaseChecksPassword:
		return contract.PasswordStamp{}
	}
	return b.config.Password.Stamp(user.First(columnHash).Bytes(), user.First(columnSalt).Bytes())
}
