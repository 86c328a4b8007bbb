package bench

import (
	"net"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/testserver"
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
