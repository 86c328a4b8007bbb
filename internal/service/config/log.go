package config

import (
	"log/slog"
	"slices"

	"github.com/gambridge/gambridge/internal/base/logging"
)

const (
	mebibyte        = 1 << 20
	defaultLogMiB   = 20
	defaultLogsKept = 10
)

func readLog(top *section) logging.Settings {
	s := top.child("log")
	levels := map[string]slog.Level{"warn": slog.LevelWarn, "error": slog.LevelError}
	return logging.Settings{
		JSON:  choice(s, "format", "text", "json") == "json",
		Level: levels[choice(s, "level", "info", "warn", "error")],
		File: logging.File{
			Path:     s.file("file", Written),
			MaxBytes: int64(s.number("max_size_mb", defaultLogMiB, 0, 100_000)) * mebibyte,
			Keep:     s.number("keep", defaultLogsKept, 0, 100_000),
		},
		// Nothing of an audit trail is thrown away unasked.
		Audit: logging.File{
			Path:     top.file("audit_file", Written),
			MaxBytes: int64(top.number("audit_max_size_mb", 0, 0, 100_000)) * mebibyte,
			Keep:     top.number("audit_keep", 0, 0, 100_000),
		},
	}
}

// refuseOtherUses keeps log lines out of a database or a key.
func refuseOtherUses(top *section, l logging.Settings) {
	for key, path := range map[string]string{"log": l.File.Path, "audit_file": l.Audit.Path} {
		uses := slices.DeleteFunc(slices.Clone(top.files), func(file File) bool { return file.Path != path })
		if len(uses) > 1 {
			top.failAt(key, "another setting names the same file; give it one of its own")
		}
	}
}
