// Package private makes files that only the service's account and administrators can read.
package private

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// Create makes a new file for writing, and fails if there is one.
func Create(path string) (*os.File, error) { return create(path) }

// Append opens a file to add to, and creates it if need be.
func Append(path string) (*os.File, error) {
	if file, err := Create(path); err == nil {
		// A command run by root must not shut the server out.
		_ = errors.Join(file.Close(), OwnLike(path, filepath.Dir(path)))
	} else if !errors.Is(err, fs.ErrExist) && !exists(path) {
		return nil, err
	}
	return os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// WriteFile makes a new file with this content, or leaves none.
func WriteFile(path string, content []byte) error {
	file, err := Create(path)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// CheckWritable tells whether a file could be written or made, and does neither.
func CheckWritable(path string) error {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		path = filepath.Dir(path)
		_, err = os.Stat(path)
	case err == nil && info.IsDir():
		err = &fs.PathError{Op: "write", Path: path, Err: errors.New("it is a folder")}
	}
	if err != nil {
		return err
	}
	return checkAccess(path)
}
