package logging

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gambridge/gambridge/internal/base/private"
)

// stamp sorts as time does, and has no colon, which Windows refuses.
const stamp = "20060102T150405.000000000Z"

// rotatingFile is a log that several processes may add to, as a server and a command do. The usual libraries assume
// one writer, and would overwrite the other's lines.
type rotatingFile struct {
	File
	mu   sync.Mutex
	file *os.File
}

func openRotating(settings File) (*rotatingFile, error) {
	file, err := private.Append(settings.Path)
	return &rotatingFile{File: settings, file: file}, err
}

func (r *rotatingFile) Write(line []byte) (n int, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.file != nil && r.MaxBytes > 0 {
		if info, err := r.file.Stat(); err == nil && info.Size() >= r.MaxBytes {
			r.setAside(info)
		}
	}
	if r.file == nil {
		if r.file, err = private.Append(r.Path); err != nil {
			return 0, err
		}
	}
	return r.file.Write(line)
}

// setAside closes the full file, and renames it unless another process has. Windows refuses that while anyone has it
// open, and the next line then tries again.
func (r *rotatingFile) setAside(full os.FileInfo) {
	_ = r.file.Close() // Each line was written as it came.
	r.file = nil
	if current, err := os.Stat(r.Path); err != nil || !os.SameFile(full, current) {
		return
	}
	prefix, extension := r.nameParts()
	aside := prefix + time.Now().UTC().Format(stamp) + extension
	if _, err := os.Lstat(aside); err != nil && os.Rename(r.Path, aside) == nil {
		if fresh, err := private.Create(r.Path); err == nil {
			_ = errors.Join(fresh.Close(), private.OwnLike(r.Path, aside)) // A command run by root must not shut the server out.
		}
		r.removeOldest()
	}
}

// nameParts makes audit-20260131T101500.000000000Z.log of audit.log.
func (r *rotatingFile) nameParts() (prefix, extension string) {
	extension = filepath.Ext(r.Path)
	return strings.TrimSuffix(r.Path, extension) + "-", extension
}

func (r *rotatingFile) removeOldest() {
	prefix, extension := r.nameParts()
	folder, prefix := filepath.Split(prefix)
	entries, _ := os.ReadDir(filepath.Dir(r.Path)) // What cannot be listed or removed stays.
	entries = slices.DeleteFunc(entries, func(entry os.DirEntry) bool {
		_, err := time.Parse(stamp, strings.TrimSuffix(strings.TrimPrefix(entry.Name(), prefix), extension))
		return err != nil || !strings.HasPrefix(entry.Name(), prefix) || !strings.HasSuffix(entry.Name(), extension)
	})
	for ; r.Keep > 0 && len(entries) > r.Keep; entries = entries[1:] {
		_ = os.Remove(folder + entries[0].Name())
	}
}

func (r *rotatingFile) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.file == nil {
		return nil
	}
	return r.file.Close()
}
