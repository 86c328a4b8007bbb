package bench

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const (
	clients   = 16
	rounds    = 9
	roundTime = 1500 * time.Millisecond
)

var table strings.Builder

func TestMain(m *testing.M) {
	code := testserver.Main{M: m}.Run()
	if table.Len() > 0 {
		fmt.Printf("\n| Work | Measured | Compared with | Result | Target |\n|---|---|---|---|---|\n%s", &table)
	}
	os.Exit(code)
}

func report(work, measured, compared, result, target string, met bool) {
	if !met {
		target += ": MISSED"
	}
	fmt.Fprintf(&table, "| %s | %s | %s | %s | %s |\n", work, measured, compared, result, target)
}

func reportRatio(work string, ours float64, other string, theirs, atLeast float64) {
	report(work, fmt.Sprintf("%.0f/s", ours), fmt.Sprintf("%s, %.0f/s", other, theirs),
		fmt.Sprintf("%.2f", ours/theirs), fmt.Sprintf("≥ %.2f", atLeast), ours/theirs >= atLeast)
}

// work makes one client, which does and checks the nth operation. atEnd closes a connection when the round ends.
type work func(atEnd func(io.Closer)) func(n int) error

// rate runs a fixed number of clients for a time, and gives operations a second.
func rate(b *testing.B, count int, lasting time.Duration, next *atomic.Int64, newClient work) float64 {
	operations := make([]func(int) error, count)
	var connections []io.Closer
	for i := range operations {
		operations[i] = newClient(func(connection io.Closer) { connections = append(connections, connection) })
	}
	for _, connection := range connections {
		defer connection.Close()
	}
	var all sync.WaitGroup
	first, start := next.Load(), time.Now()
	for _, operation := range operations {
		all.Go(func() {
			for time.Since(start) < lasting {
				if err := operation(int(next.Add(1))); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	if all.Wait(); b.Failed() {
		b.FailNow()
	}
	return float64(next.Load()-first) / time.Since(start).Seconds()
}

// sideBySide alternates the contenders, so that a drift of the machine hits all alike. It gives each one's median,
// after a round of warming up.
func sideBySide(b *testing.B, contenders ...work) []float64 {
	rates, next := make([][]float64, len(contenders)), make([]atomic.Int64, len(contenders))
	for range 1 + rounds {
		for i, contender := range contenders {
			rates[i] = append(rates[i], rate(b, clients, roundTime, &next[i], contender))
		}
	}
	medians := make([]float64, len(contenders))
	for i, measured := range rates {
		b.Logf("contender %d: %.0f", i, measured[1:])
		medians[i] = slices.Sorted(slices.Values(measured[1:]))[rounds/2]
	}
	return medians
}

// caller is a plain keep-alive connection. net/http's client would take a good part of the cores from the server.
type caller struct {
	connection net.Conn
	answers    *bufio.Reader
	// header and body are those of the last reply.
	header http.Header
	body   bytes.Buffer
}

func dial(b *testing.B, address string, atEnd func(io.Closer)) *caller {
	connection, err := new(net.Dialer).DialContext(b.Context(), "tcp", address)
	testserver.Check(b, err)
	atEnd(connection)
	return &caller{connection: connection, answers: bufio.NewReader(connection)}
}

func (c *caller) post(path, contentType, body string, holds ...string) error {
	return c.send("POST "+path, "Content-Type: "+contentType+"\r\n", body, holds...)
}

// send takes a method with a path, and whole header lines. The reply's body must hold the given texts.
func (c *caller) send(target, headers, body string, holds ...string) error {
	if _, err := io.WriteString(c.connection, target+" HTTP/1.1\r\nHost: bench\r\n"+headers+
		"Content-Length: "+strconv.Itoa(len(body))+"\r\n\r\n"+body); err != nil {
		return err
	}
	response, err := http.ReadResponse(c.answers, nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	c.header = response.Header
	c.body.Reset()
	if _, err := c.body.ReadFrom(response.Body); err != nil {
		return err
	}
	for _, want := range holds {
		if !bytes.Contains(c.body.Bytes(), []byte(want)) {
			return fmt.Errorf("no %s in %.600s", want, &c.body)
		}
	}
	return nil
}

// soapLogins sends GAM's recorded request for the user that who gives, and checks for the texts that it gives.
func soapLogins(b *testing.B, address string, who func(n int) (name, password string, holds []string)) work {
	parts := regexp.MustCompile(`ana|`+testserver.RecordedPassword).Split(testserver.Recorded(b, "request-2.0.xml"), 3)
	return func(atEnd func(io.Closer)) func(int) error {
		c := dial(b, address, atEnd)
		return func(n int) error {
			name, password, holds := who(n)
			return c.post("/gam", "text/xml;charset=utf-8",
				parts[0]+name+parts[1]+password+parts[2], append(holds, "WSStatus>1<")...)
		}
	}
}

// built holds each program by its folder, for as long as the benchmark that built it runs.
var built = map[string]string{}

func build(b *testing.B, folder string) (binary string) {
	if built[folder] == "" {
		built[folder] = filepath.Join(b.TempDir(), "program")
		b.Cleanup(func() { delete(built, folder) })
		testserver.Run(b, "", "go", "build", "-o", built[folder], folder)
	}
	return built[folder]
}

// serve runs the real binary, with its log going to a file.
func serve(b *testing.B, config string) *testserver.Process {
	binary := build(b, filepath.Join(testserver.Root(), "cmd", "gambridge"))
	return harness.ServeProcess(b, config, binary).Process
}

// peakMemory is in MiB.
func peakMemory(b *testing.B, server *testserver.Process) float64 {
	_, peak, _ := strings.Cut(testserver.ReadFile(b, fmt.Sprintf("/proc/%d/status", server.PID())), "VmHWM:")
	kib, err := strconv.ParseFloat(strings.Fields(peak)[0], 64)
	testserver.Check(b, err)
	return kib / 1024
}

func reportMemory(b *testing.B, server *testserver.Process, count int, atMost float64) {
	peak := peakMemory(b, server)
	report(fmt.Sprintf("Peak resident memory, %d clients", count),
		fmt.Sprintf("%.0f MiB", peak), "", "", fmt.Sprintf("≤ %.0f MiB", atMost), peak <= atMost)
}
