//go:build unix

package testserver

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// initialize fills dir with a new server's files. The command that makes them, such as initdb, takes seconds.
// So its result is kept as a template under this name, and later tests of any package get a copy.
func (p *Process) initialize(t testing.TB, name, dir string, command ...string) {
	t.Helper()
	template := filepath.Join(templateFolder(t), name)
	lock, err := os.OpenFile(template+".lock", os.O_CREATE|os.O_RDWR, 0o600)
	Check(t, err)
	defer lock.Close() // Closing the file releases the lock.
	Check(t, syscall.Flock(int(lock.Fd()), syscall.LOCK_EX))

	recipe, recipeFile := recipeOf(t, dir, command), template+".recipe"
	if stored, _ := os.ReadFile(recipeFile); string(stored) == recipe {
		Run(t, "", "cp", "-a", template+"/.", dir)
		return
	}
	p.run(t, command...)
	// The recipe is removed first and written last, so half a template is never used.
	Check(t, os.RemoveAll(recipeFile))
	Check(t, os.RemoveAll(template))
	Run(t, "", "cp", "-a", dir, template)
	Check(t, os.WriteFile(recipeFile, []byte(recipe), 0o600))
}

// recipeOf describes what a template depends on: the command and the version of its program.
// It also holds today's date, because the passwords in a Samba domain expire.
func recipeOf(t testing.TB, dir string, command []string) string {
	t.Helper()
	program, err := os.Stat(command[0])
	Check(t, err)
	arguments := strings.ReplaceAll(strings.Join(command, " "), dir, "DIR")
	return fmt.Sprintln(arguments, program.ModTime().Unix(), time.Now().Format(time.DateOnly))
}

// templateFolder returns this user's folder of templates. It is safe to delete between runs.
func templateFolder(t testing.TB) string {
	t.Helper()
	folder := filepath.Join(os.TempDir(), fmt.Sprint("gambridge-templates-", os.Geteuid()))
	Check(t, os.MkdirAll(folder, 0o700))
	// Anyone could have made a folder of that name, and the tests may run as root.
	var status syscall.Stat_t
	Check(t, syscall.Lstat(folder, &status))
	if int(status.Uid) != os.Geteuid() || status.Mode&0o077 != 0 {
		t.Fatalf("%s is not private to this user; remove it", folder)
	}
	return folder
}
