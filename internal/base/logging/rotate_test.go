package logging

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestTwoWritersLoseNoLine(t *testing.T) {
	dir := t.TempDir()
	var writers sync.WaitGroup
	for writer := range 2 {
		file, err := openRotating(File{Path: filepath.Join(dir, "audit.log"), MaxBytes: 500})
		testserver.Check(t, err)
		writers.Go(func() {
			defer file.Close()
			for line := range 500 {
				if _, err := fmt.Fprintf(file, "%d-%d\n", writer, line); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	entries, err := os.ReadDir(dir)
	testserver.Check(t, err)
	lines := map[string]bool{}
	for _, entry := range entries {
		for line := range strings.Lines(testserver.ReadFile(t, filepath.Join(dir, entry.Name()))) {
			lines[line] = true
		}
	}
	if len(lines) != 1000 || len(entries) < 10 {
		t.Errorf("%d lines in %d files", len(lines), len(entries))
	}
}

func TestOnlyTheOldestOfItsOwnFilesAreRemoved(t *testing.T) {
	dir := t.TempDir()
	testserver.WriteFile(t, dir, "audit-2019.log", "the administrator's own")
	file, err := openRotating(File{Path: filepath.Join(dir, "audit.log"), MaxBytes: 1, Keep: 2})
	testserver.Check(t, err)
	defer file.Close()
	for line := range 6 {
		fmt.Fprint(file, line)
	}
	paths, _ := filepath.Glob(filepath.Join(dir, "*"))
	var contents []string
	for _, path := range paths {
		contents = append(contents, testserver.ReadFile(t, path))
	}
	if got := strings.Join(contents, " "); got != "the administrator's own 3 4 5" {
		t.Errorf("got %q in %v", got, paths)
	}
}
