package config

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/secrets"
)

const maxFileBytes = 1 << 20

// readText reads a file however Notepad saved it.
func readText(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := contract.ReadText(file, maxFileBytes, "")
	return string(text), err
}

// ReadSecret returns a file's text without the line ending that an editor adds.
func ReadSecret(path string) (string, error) {
	text, err := readText(path)
	return strings.TrimRight(text, "\r\n"), err
}

func readBytes(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if len(raw) > maxFileBytes {
		return nil, fmt.Errorf("%s is larger than %d KiB", path, maxFileBytes>>10)
	}
	return raw, err
}

func (r *reader) resolve(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(r.dir, path)
}

// File is one that the configuration names.
type File struct {
	Path string
	Use  Use
}

// Use says what the server does with a file, and so who else may read it.
type Use int

// The uses.
const (
	Read Use = iota
	Secret
	Written
)

func (r *reader) noteFile(path string, use Use) {
	if path != "" {
		r.files = append(r.files, File{path, use})
	}
}

func (s *section) file(key string, use Use) string {
	path := s.text(key)
	if strings.ContainsFunc(path, unicode.IsControl) {
		s.failAt(key, `in "double quotes" a \ starts an escape; put 'single quotes' around a Windows path`)
	}
	path = s.resolve(path)
	s.noteFile(path, use)
	return path
}

// resolveSQLite also finds the path inside a file: URI.
func (r *reader) resolveSQLite(dsn string) string {
	if secrets.CheckFileDSN(dsn) != nil {
		return dsn // Left for the check that refuses it.
	}
	if path, isURI := strings.CutPrefix(dsn, "file:"); isURI && !strings.HasPrefix(path, "/") && !filepath.IsAbs(path) {
		return "file:" + strings.NewReplacer("%", "%25", "?", "%3F", "#", "%23").Replace(filepath.ToSlash(r.dir)) + "/" + path
	} else if isURI {
		return dsn
	}
	return r.resolve(dsn)
}
