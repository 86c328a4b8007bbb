package main

import (
	"os"
	"runtime"
	"runtime/debug"
)

// tuneCollector lets garbage grow to 5 MiB plus 40% of the live heap, where Go's default is 100%. That keeps a crowd of
// clients or a burst of Argon2 from doubling the memory. Without the ballast, a small heap would then be collected so
// often that a third of the logins a second were lost. It is never touched, so it takes no memory. GOGC overrides all
// this.
func tuneCollector() (done func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	ballast := make([]byte, 12<<20)
	debug.SetGCPercent(40)
	return func() { runtime.KeepAlive(ballast) }
}
