package config

import (
	"log/slog"
	"slices"
)

const (
	mebibyte        = 1 << 20
	defaultLogMiB   = 20
	defaultLogsKept = 10
)

// Log says where events go.
type Log struct {
	JSON  bool
	Level slog.Level
	// File is written by the server alone, and Audit by every command that changes something.
	File, Audit LogFile
}

// LogFile is not written if Path is empty.
type LogFile struct {
	Path string
	// MaxBytes is the size at which a new file is begun, and Keep the number of old ones. Zero sets no limit.
	MaxBytes int64
	Keep     int
}

func readLog(top *section) Log {
	s := top.child("log")
	levels := map[string]slog.Level{"warn": slog.LevelWarn, "error": slog.LevelError}
	return Log{
		JSON:  choice(s, "format", "text", "json") == "json",
		Level: levels[choice(s, "level", "info", "warn", "error")],
		File: LogFile{
			Path:     s.file("file", Written),
			MaxBytes: int64(s.number("max_size_mb", defaultLogMiB, 0, 100_000)) * mebibyte,
			Keep:     s.number("keep", defaultLogsKept, 0, 100_000),
		},
		// Nothing of an audit trail is thrown away unasked.
		Audit: LogFile{
			Path:     top.file("audit_file", Written),
			MaxBytes: int64(top.number("audit_max_size_mb", 0, 0, 100_000)) * mebibyte,
			Keep:     top.number("audit_keep", 0, 0, 100_000),
		},
	}
}

// refuseOtherUses keeps log lines out of a database or a key.
func (l Log) refuseOtherUses(top *section) {
	for key, path := range map[string]string{"log": l.File.Path, "audit_file": l.Audit.Path} {
		uses := slices.DeleteFunc(slices.Clone(top.files), func(file File) bool { return file.Path != path })
		if len(uses) > 1 {
			top.failAt(key, "another setting names the same file; give it one of its own")
		}
	}
}
