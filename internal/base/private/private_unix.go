//go:build unix

package private

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

func create(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
}

func checkAccess(path string) error {
	if err := unix.Access(path, unix.W_OK); err != nil {
		return &fs.PathError{Op: "write", Path: path, Err: err}
	}
	return nil
}

// Inherit gives a database's side files its own permissions. Here SQLite does that itself.
func Inherit(string, ...string) {}

// OwnLike gives a file that root has made to the owner of another, or else of that one's folder.
func OwnLike(path, model string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	info, err := os.Stat(model)
	if err != nil {
		info, err = os.Stat(filepath.Dir(model))
	}
	if err != nil {
		return err
	}
	owner, _ := info.Sys().(*syscall.Stat_t)
	return os.Lchown(path, int(owner.Uid), int(owner.Gid))
}

// IsExposed reports whether every user of this machine may read a file.
func IsExposed(path string) bool {
	const othersRead, othersEnter = 0o004, 0o001
	for needed := fs.FileMode(othersRead); ; path, needed = filepath.Dir(path), othersEnter {
		if info, err := os.Stat(path); err != nil || info.Mode()&needed == 0 {
			return false
		}
		if path == filepath.Dir(path) {
			return true
		}
	}
}

// HowToProtect is what fixes [IsExposed].
const HowToProtect = "run chmod o-r on it"
