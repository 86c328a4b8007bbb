// Package logging builds the log and the audit trail.
package logging

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync/atomic"

	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/base/invisible"
)

// Settings say where events go.
type Settings struct {
	JSON  bool
	Level slog.Level
	// File is written by the server alone, and Audit by every command that changes something.
	File, Audit File
}

// File is not written if Path is empty.
type File struct {
	Path string
	// MaxBytes is the size at which a new file is begun, and Keep the number of old ones. Zero sets no limit.
	MaxBytes int64
	Keep     int
}

// Open returns a logger that writes to out, and also to the files that the settings name.
// The audit file gets every event as JSON, whatever the log's level.
func Open(settings Settings, out io.Writer) (logger *slog.Logger, closeFiles func() error, err error) {
	format := func(out io.Writer) slog.Handler {
		if settings.JSON {
			return slog.NewJSONHandler(invisible.JSONWriter{Out: out}, &slog.HandlerOptions{Level: settings.Level})
		}
		return slog.NewTextHandler(out, &slog.HandlerOptions{Level: settings.Level})
	}
	handler := format(out)
	var files []*rotatingFile
	closeFiles = func() (err error) {
		for _, file := range files {
			err = errors.Join(err, file.Close())
		}
		return err
	}
	for _, each := range []struct {
		key, name string
		settings  File
		format    func(io.Writer) slog.Handler
	}{
		{"log: file", "the log file", settings.File, format},
		{
			"audit_file", "the audit file", settings.Audit,
			func(out io.Writer) slog.Handler { return slog.NewJSONHandler(invisible.JSONWriter{Out: out}, nil) },
		},
	} {
		if each.settings.Path == "" {
			continue
		}
		file, err := openRotating(each.settings)
		if err != nil {
			return nil, nil, errors.Join(fmt.Errorf("%s: %w", each.key, err), closeFiles())
		}
		files = append(files, file)
		handler = slog.NewMultiHandler(handler,
			each.format(&watchedWriter{name: each.name, file: file, log: slog.New(handler)}))
	}
	return slog.New(withRemote{handler}), closeFiles, nil
}

// watchedWriter says when the file cannot be written, which slog would keep quiet.
type watchedWriter struct {
	name    string
	file    io.Writer
	log     *slog.Logger
	failing atomic.Bool
}

func (w *watchedWriter) Write(line []byte) (int, error) {
	if w.failing.Load() {
		line = append([]byte{'\n'}, line...) // The failed write may have left half a line.
	}
	n, err := w.file.Write(line)
	if wasFailing := w.failing.Swap(err != nil); err != nil && !wasFailing {
		w.log.Error(w.name+" cannot be written; logins go on without it", "cause", err)
	}
	return n, err
}

// withRemote adds the caller's address to each line.
type withRemote struct{ slog.Handler }

func (h withRemote) Handle(ctx context.Context, record slog.Record) error {
	if address := audit.Remote(ctx); address != "" {
		record.AddAttrs(slog.String("remote", address))
	}
	return h.Handler.Handle(ctx, record)
}

func (h withRemote) WithAttrs(attrs []slog.Attr) slog.Handler {
	return withRemote{h.Handler.WithAttrs(attrs)}
}

func (h withRemote) WithGroup(name string) slog.Handler { return withRemote{h.Handler.WithGroup(name)} }
