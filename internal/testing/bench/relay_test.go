package bench

import (
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// roundTrip is that of a server in another building.
const roundTrip = 40 * time.Millisecond

// startRelay forwards to a loopback address, and makes each round trip, TCP's handshake too, take roundTrip.
func startRelay(b *testing.B, target string) (address string) {
	listener := testserver.Listen(b)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer client.Close()
				time.Sleep(roundTrip)
				if server, err := new(net.Dialer).DialContext(b.Context(), "tcp", target); err == nil {
					go delay(server, client)
					delay(client, server)
				}
			}()
		}
	}()
	return listener.Addr().String()
}

// measureRoundTrip times an echo through a relay. Its timers wake late, so that is a little more than roundTrip.
func measureRoundTrip(b *testing.B) time.Duration {
	echo := testserver.Listen(b)
	go func() {
		if peer, err := echo.Accept(); err == nil {
			defer peer.Close()
			_, _ = io.Copy(peer, peer) // It ends when the caller hangs up.
		}
	}()
	connection, err := new(net.Dialer).DialContext(b.Context(), "tcp", startRelay(b, echo.Addr().String()))
	testserver.Check(b, err)
	defer connection.Close()
	took, message := make([]time.Duration, 31), []byte{1}
	for i := range took {
		start := time.Now()
		_, err := connection.Write(message)
		testserver.Check(b, err)
		_, err = io.ReadFull(connection, message)
		testserver.Check(b, err)
		took[i] = time.Since(start)
	}
	slices.Sort(took)
	return took[len(took)/2]
}

// delay holds each piece for half a round trip, without holding up those behind it.
func delay(from, to net.Conn) {
	type piece struct {
		data []byte
		due  time.Time
	}
	onTheWay := make(chan piece, 1024)
	go func() {
		defer close(onTheWay)
		for buffer := make([]byte, 32<<10); ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			onTheWay <- piece{append([]byte(nil), buffer[:n]...), time.Now().Add(roundTrip / 2)}
		}
	}()
	defer to.Close()
	for next := range onTheWay {
		time.Sleep(time.Until(next.due))
		_, _ = to.Write(next.data) // The other direction notices a closed connection.
	}
}
