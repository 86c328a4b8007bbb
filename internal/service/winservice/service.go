// Package winservice installs, controls and runs the Windows service. On other systems each function says that it is
// not there.
package winservice

import (
	"context"
	"os"
)

// Account is made by Windows for this service alone. It has no password, and no rights but those that [Grant] gives.
const Account = `NT SERVICE\gambridge`

// Files are those that the service needs.
type Files struct {
	// Read stay open to whoever can read them now. The others are closed to all but administrators.
	Read, Secret, Written []string
}

// Serve runs until ctx ends. It calls started once it accepts requests.
type Serve func(ctx context.Context, reload <-chan os.Signal, started func()) error
