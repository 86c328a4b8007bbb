package bench

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// BenchmarkCommands runs the commands that go through all users, whose GUIDs are in random order as real ones are.
func BenchmarkCommands(b *testing.B) {
	binary := build(b, filepath.Join(testserver.Root(), "cmd", "gambridge"))
	commands := []string{"backup copy.db", "restore copy.db", "user list"}
	measure := func(users int) (seconds, mebibytes []float64) {
		db, dir := testserver.SQLite(b), b.TempDir()
		fill(b, db, users, "lower(hex(randomblob(18)))")
		testserver.Check(b, db.DB.Close())
		testserver.WriteFile(b, dir, "gambridge.yaml", fmt.Sprintf(repositoryConfig, testserver.SQLite(b).DSN, db.Driver, db.DSN))
		for _, arguments := range commands {
			// GNU time reads the peak. A process that this one starts itself would inherit this one's.
			command := exec.CommandContext(b.Context(), testserver.Need(b, "time"),
				append([]string{"-f", "%e %M", "-o", "used", binary}, strings.Fields(arguments)...)...)
			command.Dir = dir
			testserver.Check(b, command.Run())
			var took, kibibytes float64
			_, err := fmt.Sscan(testserver.ReadFile(b, filepath.Join(dir, "used")), &took, &kibibytes)
			testserver.Check(b, err)
			seconds, mebibytes = append(seconds, took), append(mebibytes, kibibytes/1024)
		}
		return seconds, mebibytes
	}
	fewSeconds, fewMebibytes := measure(50_000)
	seconds, mebibytes := measure(500_000)
	for i, arguments := range commands {
		report(arguments+", 500,000 users", fmt.Sprintf("%.1f s, %.0f MiB", seconds[i], mebibytes[i]),
			fmt.Sprintf("50,000 users, %.1f s, %.0f MiB", fewSeconds[i], fewMebibytes[i]),
			fmt.Sprintf("%.1f times the time", seconds[i]/fewSeconds[i]), "≤ 12", seconds[i]/fewSeconds[i] <= 12)
	}
}
