//go:build unix

package testserver

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Process is a server that can be killed, frozen and started again.
type Process struct {
	Address string
	// Env is added to the environment.
	Env []string

	command []string
	logPath string
	as      *syscall.Credential
	ready   func() error
	running *exec.Cmd
	exited  chan struct{}
}

// NewProcess describes a server that will listen on address. It is killed when the test ends.
func NewProcess(t testing.TB, address string, command ...string) *Process {
	t.Helper()
	p := &Process{Address: address, command: command, logPath: filepath.Join(tempDir(t), "log")}
	p.ready = func() error {
		connection, err := new(net.Dialer).DialContext(context.Background(), "tcp", address)
		if err != nil {
			return err
		}
		return connection.Close()
	}
	t.Cleanup(p.Kill)
	return p
}

// Start returns once the server answers.
func (p *Process) Start(t testing.TB) {
	t.Helper()
	log, err := os.OpenFile(p.logPath, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	Check(t, err)
	defer log.Close()
	command, exited := p.prepare(p.command...), make(chan struct{})
	command.Stdout, command.Stderr = log, log
	Check(t, command.Start())
	p.running, p.exited = command, exited
	go func() {
		_ = command.Wait() // Wait reads the exit code from ProcessState.
		close(exited)
	}()
	Eventually(t, func() error {
		select {
		case <-p.exited:
			t.Fatalf("%s ended:\n%s", p.command[0], p.Log(t))
		default:
		}
		if err := p.ready(); err != nil {
			return fmt.Errorf("%w\n%s", err, p.Log(t))
		}
		return nil
	})
}

func (p *Process) prepare(command ...string) *exec.Cmd {
	prepared := exec.CommandContext(context.Background(), command[0], command[1:]...)
	prepared.Dir, prepared.Env = "/", append(os.Environ(), p.Env...)
	prepared.SysProcAttr = dieWithParent(&syscall.SysProcAttr{Setpgid: true, Credential: p.as})
	return prepared
}

// run runs a program of the server's as the server's user.
func (p *Process) run(t testing.TB, command ...string) {
	t.Helper()
	if output, err := p.prepare(command...).CombinedOutput(); err != nil {
		t.Fatalf("%q: %v\n%s", command, err, output)
	}
}

// dropRoot is for servers that refuse to run as root.
func (p *Process) dropRoot(t testing.TB, dir string) {
	t.Helper()
	if os.Geteuid() != 0 {
		return
	}
	nobody, err := user.Lookup("nobody")
	Check(t, err)
	uid, _ := strconv.Atoi(nobody.Uid)
	gid, _ := strconv.Atoi(nobody.Gid)
	Check(t, os.Chown(dir, uid, gid))
	p.as = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
}

// own gives a file to the server's user.
func (p *Process) own(t testing.TB, path string) string {
	t.Helper()
	if p.as != nil {
		Check(t, os.Chown(path, int(p.as.Uid), int(p.as.Gid)))
	}
	return path
}

// Log returns all that the server has written.
func (p *Process) Log(t testing.TB) string {
	t.Helper()
	return ReadFile(t, p.logPath)
}

// PID is the server's process id.
func (p *Process) PID() int { return p.running.Process.Pid }

// Signal signals the server's main process.
func (p *Process) Signal(signal syscall.Signal) { _ = p.running.Process.Signal(signal) }

// Wait returns the exit code once the server has ended.
func (p *Process) Wait() int {
	<-p.exited
	return p.running.ProcessState.ExitCode()
}

// signalAll reaches the children by their ids, since PostgreSQL's leave the process group.
func (p *Process) signalAll(signal syscall.Signal) {
	select {
	case <-p.exited:
		return
	default:
	}
	p.Signal(syscall.SIGSTOP) // So that it starts no more of them.
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", p.PID()))
	for child := range strings.FieldsSeq(string(children)) {
		if pid, err := strconv.Atoi(child); err == nil {
			_ = syscall.Kill(pid, signal)
		}
	}
	_ = syscall.Kill(-p.PID(), signal)
}

// Kill is kill -9.
func (p *Process) Kill() {
	if p.running != nil {
		p.signalAll(syscall.SIGKILL)
		<-p.exited
	}
}

// Freeze stops the server without closing its sockets. It waits for each thread, since one could answer a last request.
func (p *Process) Freeze() {
	p.signalAll(syscall.SIGSTOP)
	for start := time.Now(); p.hasRunningThread() && time.Since(start) < patience; {
		time.Sleep(time.Millisecond)
	}
}

func (p *Process) hasRunningThread() bool {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", p.PID()))
	return slices.ContainsFunc(threads, func(path string) bool {
		stat, err := os.ReadFile(path)
		return err == nil && !strings.Contains(string(stat), ") T ")
	})
}

// Thaw undoes Freeze.
func (p *Process) Thaw() { p.signalAll(syscall.SIGCONT) }
