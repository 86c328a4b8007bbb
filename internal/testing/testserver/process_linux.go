package testserver

import "syscall"

// dieWithParent keeps a test that panics from leaving its servers behind.
func dieWithParent(attributes *syscall.SysProcAttr) *syscall.SysProcAttr {
	attributes.Pdeathsig = syscall.SIGKILL
	return attributes
}
