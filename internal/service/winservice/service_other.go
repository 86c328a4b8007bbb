//go:build !windows

package winservice

import "errors"

var errNotWindows = errors.New(
	"this is for Windows; on Linux use systemd, with the Debian package or the archive's gambridge.service")

// CheckAvailable fails.
func CheckAvailable() error { return errNotWindows }

// Install fails.
func Install(string, Files) error { return errNotWindows }

// Grant fails.
func Grant(Files) error { return errNotWindows }

// OpenToChange lists nothing.
func OpenToChange(Files) []string { return nil }

// ConfigPath fails.
func ConfigPath() (string, error) { return "", errNotWindows }

// Remove fails.
func Remove() error { return errNotWindows }

// Start fails.
func Start() error { return errNotWindows }

// Stop fails.
func Stop() error { return errNotWindows }

// Reload fails.
func Reload() error { return errNotWindows }

// Run fails.
func Run(Serve) error { return errNotWindows }
