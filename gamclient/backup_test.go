package gamclient_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestALoginThatWaitsForItsCodeIsNotRestored(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	config := gamclient.Config{
		Database: gamclient.Database{DSN: filepath.Join(dir, "gam.db")},
		Secret:   strings.Repeat("s", 32), SecondFactor: gamclient.SecondFactorRequired,
	}
	repository, err := gamclient.Open(ctx, config)
	testserver.Check(t, err)
	_, err = repository.AddUser(ctx, gamclient.NewUser{Name: "ana", Password: right})
	testserver.Check(t, err)
	options := gamclient.SessionOptions{SecondStep: "handle"}
	_, err = repository.Login(ctx, gamclient.Credentials{Name: "ana", Password: right, SessionOptions: options})
	equal(t, "the login", codeOf(err), gamclient.ErrMustEnrol)
	_, _, err = repository.Enrolment(ctx, "handle", "corp")
	testserver.Check(t, err)

	_, err = gamclient.Backup(ctx, config.Database, filepath.Join(dir, "copy.db"))
	testserver.Check(t, errors.Join(err, repository.Close()))
	_, err = gamclient.Restore(ctx, config, filepath.Join(dir, "copy.db"))
	testserver.Check(t, err)
	repository, err = gamclient.Open(ctx, config)
	testserver.Check(t, err)
	defer repository.Close()
	_, _, err = repository.Enrolment(ctx, "handle", "corp")
	equal(t, "its second step", codeOf(err), gamclient.ErrNoFirstFactor)
}

func TestARestoreKeepsTheFileThatItReplaces(t *testing.T) {
	db, copied := testserver.SQLite(t), filepath.Join(t.TempDir(), "copy.db")
	config := gamclient.Config{Database: gamclient.Database{DSN: db.DSN}}
	_, err := tryToOpen(t, db)
	testserver.Check(t, err)
	_, err = gamclient.Backup(t.Context(), config.Database, copied)
	testserver.Check(t, err)
	restored, err := gamclient.Restore(t.Context(), config, copied)
	testserver.Check(t, err)
	_, err = os.Stat(restored.SetAside)
	testserver.Check(t, err)
}
