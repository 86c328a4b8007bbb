//go:build unix && !linux

package testserver

import "syscall"

func dieWithParent(attributes *syscall.SysProcAttr) *syscall.SysProcAttr { return attributes }
